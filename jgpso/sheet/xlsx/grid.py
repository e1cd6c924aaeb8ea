"""The rows and cells of a worksheet's XML. Both count from 1."""

from typing import Any
from xml.etree.ElementTree import Element

from openpyxl.utils import coordinate_to_tuple, get_column_letter
from openpyxl.worksheet.cell_range import CellRange

from jgpso.blackbox.storage.tables.archive import Archive, added, child, name_of, named
from jgpso.blackbox.storage.tables.workbook import escaped

_LONGEST = 32_767  # characters in a cell


class Grid:
    """`cells` has the cells that the file lists, by row and column."""

    def __init__(self, archive: Archive, title: str) -> None:
        self.archive, self.title = archive, title
        self.part, self.sheet_id = archive.worksheet(title)
        self.root = archive.tree(self.part)
        self.tables = archive.trees(self.part, "table")
        self._data = next(named(self.root, "sheetData"))
        self._column_styles = [column.attrib for column in named(self.root, "col") if "style" in column.attrib]
        self._rows: dict[int, Element] = {}
        self.cells: dict[int, dict[int, Element]] = {}
        number = 0
        for row in named(self._data, "row"):
            number, column = int(float(row.get("r", number + 1))), 0  # without one, each follows the last
            self._rows[number], self.cells[number] = row, {}
            for cell in named(row, "c"):
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                self.cells[number][column] = cell

    def at(self, number: int, column: int) -> Element | None:
        return self.cells.get(number, {}).get(column)

    def style(self, number: int, column: int) -> int:
        """The cell's own, or else its row's or its column's."""
        if (cell := self.at(number, column)) is not None:
            return int(cell.get("s") or 0)
        if (row := self._rows.get(number)) is not None and row.get("customFormat") in ("1", "true"):
            return int(row.get("s") or 0)
        return next((int(c["style"]) for c in self._column_styles if int(c["min"]) <= column <= int(c["max"])), 0)

    def cell(self, number: int, column: int) -> Element:
        """If the file does not list it, it is made, in the style that it showed."""
        if number not in self._rows:
            self._rows[number], self.cells[number] = added(self._data, "row"), {}
        if column not in self.cells[number]:
            self._rows[number].attrib.pop("spans", None)  # a hint, which would be wrong now
            style = {"s": str(index)} if (index := self.style(number, column)) else {}
            self.cells[number][column] = added(self._rows[number], "c", **style)
        return self.cells[number][column]

    def insert(self, at: int, count: int) -> None:
        """Move the rows from `at` on down, with no regard for what refers to them."""
        self._rows = {number + count * (number >= at): row for number, row in self._rows.items()}
        self.cells = {number + count * (number >= at): cells for number, cells in self.cells.items()}

    def finish(self) -> None:
        """Number the rows and cells, put them in order, and state their extent."""
        self._data[:] = [row for _, row in sorted(self._rows.items())]
        for number, row in self._rows.items():
            row.set("r", str(number))
            row[:] = [cell for _, cell in sorted(self.cells[number].items())] + [e for e in row if name_of(e) != "c"]
            for column, cell in self.cells[number].items():
                cell.set("r", address(number, column))
        columns = [column for cells in self.cells.values() for column in cells]
        if (dimension := child(self.root, "dimension")) is not None:
            dimension.set("ref", CellRange(None, min(columns), min(self.cells), max(columns), max(self.cells)).coord)
        if child(self.root, "sheetCalcPr") is None and any(True for _ in named(self._data, "f")):
            self.root.remove(request := added(self.root, "sheetCalcPr", fullCalcOnLoad="1"))  # totals are stale now
            self.root.insert(list(self.root).index(self._data) + 1, request)


def address(number: int, column: int) -> str:
    return f"{get_column_letter(column)}{number}"


def formula_of(cell: Element | None) -> Element | None:
    return None if cell is None else child(cell, "f")


def is_typed(cell: Element) -> bool:
    """Whether it holds a constant."""
    return formula_of(cell) is None and any(name_of(each) == "is" or each.text for each in cell)


def fill(cell: Element, value: Any) -> None:
    """With a constant. Text is held in the cell itself, and so is never a formula."""
    cell[:] = []
    cell.attrib.pop("t", None)
    if isinstance(value, str):
        if len(value) > _LONGEST:
            raise ValueError(f"a workbook's cell holds {_LONGEST:,} characters, and {value[:20]!r}... has more")
        cell.set("t", "inlineStr")
        added(added(cell, "is"), "t", escaped(value)).set("xml:space", "preserve")
    elif isinstance(value, bool):
        cell.set("t", "b")
        added(cell, "v", str(int(value)))
    else:
        added(cell, "v", repr(value).removesuffix(".0"))
