"""New rows under the experiments of a worksheet, as if a person had typed them."""

import re
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from openpyxl.utils import get_column_letter
from openpyxl.worksheet.cell_range import CellRange

from jgpso.blackbox.storage.spreadsheet import defused
from jgpso.blackbox.storage.tables.archive import added, child, named
from jgpso.blackbox.storage.tables.table import Table
from jgpso.blackbox.storage.tables.workbook import LAST_ROW
from jgpso.sheet.cells import Layout, NoRoom
from jgpso.sheet.xlsx import moving
from jgpso.sheet.xlsx.grid import Grid, address, fill, formula_of, is_typed
from jgpso.sheet.xlsx.styles import Styles
from jgpso.support.warning import warn

_RECENT = 5  # rows. A new cell gets their commonest style, and not the highlight of the last one.


class _Formula(NamedTuple):
    text: str
    origin: str  # the cell that it is spelt for
    is_array: bool


class Writer:
    """`table` is what was read from the `grid`."""

    def __init__(self, grid: Grid, table: Table, layout: Layout) -> None:
        assert table.header is not None
        self._grid, self._table, self._layout, self._header = grid, table, layout, table.header.number
        self._styles, self._percents = Styles(grid.archive), dict(layout.percents)
        self._names = {table.column(name) + 1: name for name in table.header.columns}
        gaps = [0, *(column for column, cell in enumerate([*table.header.cells, None], 1) if cell is None)]
        self._columns = range(  # with the user's own, as far as the headings go on without a gap
            max(gap for gap in gaps if gap < min(self._names)) + 1, min(gap for gap in gaps if gap > max(self._names))
        )
        areas = {listed: CellRange(listed.attrib["ref"]) for listed in grid.tables}
        self._listed = {  # Excel's tables that hold the experiments
            listed: area
            for listed, area in areas.items()
            if area.min_row == self._header and area.max_row >= layout.last and self._is_ours(area)
        }

    def write(self, rows: Sequence[dict[str, Any]]) -> None:
        first, obstacle = self._room()
        new = range(first, first + len(rows))
        lacking = max(new.stop - obstacle, 0) if obstacle else 0
        if max(new[-1], max(self._grid.cells) + lacking) > LAST_ROW:
            raise NoRoom("the worksheet is used down to its last row")
        if obstacle:
            if lacking:
                moving.insert_rows(self._grid, obstacle, lacking)
            moving.lengthen_totals(self._grid, obstacle + lacking, new)
        moving.lengthen(self._grid, self._header, new, list(self._listed))
        for number, row in zip(new, rows, strict=True):
            for column in self._columns:
                self._enter(number, column, row.get(self._names.get(column, "")))
        self._calculate(new)
        self._await_results(new)

    def _is_ours(self, area: CellRange) -> bool:
        return any(area.min_col <= column <= area.max_col for column in self._names)

    def _room(self) -> tuple[int, int | None]:
        """The first free row, and the first below it that must stay below, such as the totals."""
        below = [number for number in sorted(self._grid.cells) if number > self._layout.last]
        taken = {number for number in below if self._is_taken(number)}
        totals = {number for number in below if number in self._table.totals or self._sums_up(number)}
        obstacles = totals | (taken & self._table.rows.keys())
        merged = [CellRange(each.attrib["ref"]) for each in named(self._grid.root, "mergeCell")]
        spans = [(number, number) for number in taken] + [(m.min_row, m.max_row) for m in merged if self._is_ours(m)]
        for area in self._listed.values():
            obstacles |= {top for top, _ in spans if top > area.max_row}
        obstacle = min(obstacles, default=None)
        first = 1 + max([self._layout.last, *(end for top, end in spans if top < (obstacle or LAST_ROW + 1))])
        return first, obstacle and max(first, obstacle)

    def _is_taken(self, number: int) -> bool:
        """Other formulas than a variable's may be filled down far past the experiments, and are no obstacle."""
        return any(
            is_typed(cell) or (self._names.get(column) in self._layout.variables and formula_of(cell) is not None)
            for column, cell in self._grid.cells[number].items()
            if not self._listed or column in self._columns
        )

    def _sums_up(self, number: int) -> bool:
        """Whether a formula in the row is of a range in its own column."""
        return any(
            re.search(rf"(?<![\w!$])\$?({get_column_letter(column)})\$?\d+:\$?\1\$?\d", formula.text or "")
            for column in self._names
            if (formula := formula_of(self._grid.at(number, column))) is not None
        )

    def _enter(self, number: int, column: int, value: Any) -> None:
        grid, name = self._grid, self._names.get(column)
        recent = range(number - 1, max(number - 1 - _RECENT, self._header), -1)
        usual = statistics.mode([grid.style(above, column) for above in recent] or [0])
        style = (own := grid.style(number, column)) or usual
        if name is not None and not isinstance(value, str | bool):
            style = self._styles.for_numbers([style, usual], self._percents.get(name))
            if value is not None:  # the column's first number decides for the rest
                self._percents.setdefault(name, self._styles.shows_percent(style))
        if value is not None:
            style = self._styles.quoted(style, isinstance(value, str) and defused(value) != value)
            fill(grid.cell(number, column), value)
        if style != own:
            grid.cell(number, column).set("s", str(style))

    def _calculate(self, new: range) -> None:
        """Give the new rows the formulas of a table's calculated columns."""
        texts = moving.formulas(self._grid) if self._listed else {}
        for listed, area in self._listed.items():
            for column, described in enumerate(named(listed, "tableColumn"), area.min_col):
                calculated = self._calculated(column, described, texts)
                if calculated is not None and self._names.get(column) not in self._layout.variables:
                    for number in new:
                        self._copy(calculated, number, column)

    def _calculated(self, column: int, described: Element, texts: dict[tuple[int, int], str]) -> _Formula | None:
        """The formula that the table states. LibreOffice states none, so else the one that the last two rows share."""
        if (stated := child(described, "calculatedColumnFormula")) is not None and stated.text:
            return _Formula(stated.text, address(self._header + 1, column), stated.get("array") in ("1", "true"))
        above, last = (self._layout.last - 1, column), (self._layout.last, column)
        if above not in texts or moving.translated(texts[above], address(*above), address(*last)) != texts.get(last):
            return None
        formula = formula_of(self._grid.at(*last))
        return _Formula(texts[last], address(*last), formula is not None and formula.get("t") == "array")

    def _copy(self, formula: _Formula, number: int, column: int) -> None:
        if formula_of(self._grid.at(number, column)) is None:
            cell, place = self._grid.cell(number, column), address(number, column)
            array = {"t": "array", "ref": place} if formula.is_array else {}
            cell[:] = []
            cell.attrib.pop("t", None)
            added(cell, "f", moving.translated(formula.text, formula.origin, place), **array)

    def _await_results(self, new: range) -> None:
        """A formula for a result is stored as blank. Its value for the empty row would pass for a result."""
        eager = []
        for number, (column, name) in ((number, each) for number in new for each in self._names.items()):
            if (formula := formula_of(self._grid.at(number, column))) is not None:
                cell = self._grid.cell(number, column)
                stored = child(cell, "v")
                is_blank = '""' in (formula.text or "") if stored is None else not stored.text
                if not is_blank:
                    eager.append(self._table.place(number, name))
                cell[:] = [formula]
                cell.set("t", "str")
                added(cell, "v")
        if eager:
            warn(
                f"{len(eager)} of the new results have a formula that may show a value before the experiment is done, "
                f'which would count. The first is in {eager[0]}; let it give "" until then'
            )
