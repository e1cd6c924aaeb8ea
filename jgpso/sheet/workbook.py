"""A sheet in an Excel workbook, and what saving it would lose."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

import openpyxl
from openpyxl.utils.exceptions import IllegalCharacterError
from openpyxl.worksheet.cell_range import CellRange

from jgpso.blackbox.storage.spreadsheet import defused
from jgpso.blackbox.storage.tables import workbook
from jgpso.blackbox.storage.tables.table import Wanted

# The parts of a workbook that openpyxl writes again, and those that hold nothing of a person's.
_KEPT = re.compile(
    r"\[Content_Types\]\.xml|.*\.rels|.*/|docProps/.*|xl/(workbook|styles|sharedStrings|calcChain)\.xml"
    r"|xl/(worksheets|theme|tables|printerSettings|persons|comments)/[^/]*|xl/comments\d*\.xml|xl/drawings/.*\.vml"
)
_EMPTY_DRAWING = re.compile(rb"\s*(<\?xml[^>]*>)?\s*<[^>]*>\s*(</[^>]*>)?\s*")  # Google Sheets puts one on every sheet
_NAMES = {"xl/chart": "a chart", "xl/media": "a picture", "xl/pivot": "a pivot table", "xl/vba": "macros"}
_NAMES |= {"xl/drawings": "a drawing", "xl/threaded": "threaded comments"}


class WorkbookSheet:
    """`loss` names what saving would lose, if anything."""

    is_typed = True

    def __init__(self, content: bytes, source: str, wanted: Wanted) -> None:
        """An empty file or workbook gets its headings."""
        if not content or (workbook.is_empty(content, source, wanted) and not _dropped_part(content)):
            content = _with_rows(content, wanted.names, [], "experiments" if not content else None)
        self._content = content
        self.table, self._title, self._formula, self._end = workbook.read(content, source, wanted)

    @property
    def loss(self) -> str | None:
        if self._formula:
            return f"the stored value of the formula in {self._formula.removeprefix(self.table.source + ', ')}"
        return _dropped_part(self._content) or _loaded(self._content, self.table.source)[1]

    def extended(self, rows: Sequence[dict[str, Any]]) -> bytes:
        book, _ = _loaded(self._content, self.table.source)
        sheet = book[self._title]
        end = max([self._end, *(merged.max_row for merged in sheet.merged_cells.ranges)])
        for number, row in enumerate(rows, end + 1):
            _fill(sheet, number, self.table.laid_out(row))
        for area in (*sheet.tables.values(), *(t.autoFilter for t in sheet.tables.values()), sheet.auto_filter):
            self._widen(area, end, len(rows))
        return _saved(book)

    def apart(self, rows: Sequence[dict[str, Any]]) -> bytes:
        """A workbook of the new rows alone, each cell in the column that it is to be pasted into."""
        assert self.table.header is not None
        return _with_rows(b"", self.table.header.cells, [self.table.laid_out(row) for row in rows], "new rows")

    def _widen(self, area: Any, end: int, count: int) -> None:
        """A table or a filter over the experiments takes in the new ones, as when they are typed."""
        assert self.table.header is not None
        if area is None or not area.ref or getattr(area, "totalsRowCount", None):
            return
        cells = CellRange(area.ref)
        is_ours = any(
            cells.min_col <= self.table.column(name) + 1 <= cells.max_col for name in self.table.header.columns
        )
        if is_ours and cells.min_row == self.table.header.number and cells.max_row >= end:
            cells.max_row = max(cells.max_row, end + count)
            area.ref = cells.coord


def _with_rows(content: bytes, headings: Sequence[Any], rows: list[list[Any]], title: str | None) -> bytes:
    book = openpyxl.load_workbook(io.BytesIO(content)) if content else openpyxl.Workbook()
    sheet = book.worksheets[0]
    for number, cells in enumerate([headings, *rows], 1):
        _fill(sheet, number, cells)
    if title:
        sheet.title, sheet.freeze_panes = title, "A2"
        for cell in sheet[1]:
            cell.font = openpyxl.styles.Font(name=cell.font.name, size=cell.font.size, bold=True)
            sheet.column_dimensions[cell.column_letter].width = min(max(len(str(cell.value)) + 4, 14), 40)
    return _saved(book)


def _fill(sheet: Any, number: int, values: Sequence[Any]) -> None:
    for column, value in ((column, value) for column, value in enumerate(values, 1) if value is not None):
        try:
            cell = sheet.cell(number, column, value)
        except IllegalCharacterError:
            raise ValueError(f"a workbook cannot hold the control character in {value!r}; use a CSV file") from None
        if isinstance(value, str):
            cell.data_type = "s"  # and no formula
            cell.quotePrefix = defused(value) != value  # also after it is edited


def _loaded(content: bytes, source: str) -> tuple[Any, str | None]:
    """The whole workbook, and the first thing that openpyxl says it has left out."""
    with warnings.catch_warnings(record=True) as said, workbook.refusing_damage(source):
        warnings.simplefilter("always", UserWarning)
        book = openpyxl.load_workbook(io.BytesIO(content), rich_text=True)
    losses = (str(each.message) for each in said if each.category is UserWarning)
    return book, next((f"something ({loss})" for loss in losses if "no default style" not in loss), None)


def _saved(book: Any) -> bytes:
    for cell in (cell for sheet in book.worksheets for cell in sheet._cells.values()):  # `iter_rows` would fill gaps
        if type(cell.value) in (int, float) and float(f"{cell.value:.16g}") != cell.value:  # as openpyxl writes it
            cell.value, cell.data_type = repr(cell.value), "n"
    book.save(content := io.BytesIO())
    return content.getvalue()


def _dropped_part(content: bytes) -> str | None:
    """openpyxl reads some of these, such as charts, but writes back only a part of what they hold."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = [name for name in archive.namelist() if not _KEPT.fullmatch(name)]
    parts = [n for n in parts if not (n.startswith("xl/drawings/") and _EMPTY_DRAWING.fullmatch(archive.read(n)))]
    named = (what for start, what in _NAMES.items() if any(part.startswith(start) for part in parts))
    return next(named, f"its part {parts[0]}" if parts else None)
