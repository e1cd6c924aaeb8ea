"""A sheet in an Excel workbook."""

import io
from collections.abc import Sequence
from typing import Any

import openpyxl

from jgpso.blackbox.storage.spreadsheet import defused
from jgpso.blackbox.storage.tables import workbook
from jgpso.blackbox.storage.tables.archive import Archive
from jgpso.blackbox.storage.tables.table import Wanted
from jgpso.sheet.cells import Layout
from jgpso.sheet.xlsx.grid import Grid, fill
from jgpso.sheet.xlsx.styles import Styles
from jgpso.sheet.xlsx.writer import Writer


class WorkbookSheet:
    is_typed = True

    def __init__(self, content: bytes, source: str, wanted: Wanted) -> None:
        """An empty file or workbook gets its headings."""
        content = content or _blank("experiments", wanted.names)
        if (title := workbook.first_if_empty(content, source, wanted)) is not None:
            content = _headed(content, title, wanted.names)
        self._content, self._wanted = content, wanted
        self.table, self._title = workbook.read(content, source, wanted)

    def extended(self, rows: Sequence[dict[str, Any]], layout: Layout) -> bytes:
        """With the rows under the experiments. Raises `NoRoom` if something there cannot make way."""
        if not rows:
            return self._content
        grid = Grid(Archive(self._content), self._title)
        Writer(grid, self.table, layout).write(rows)
        grid.finish()
        with workbook.refusing_damage(self.table.source):  # in a part that nothing has read so far
            return grid.archive.saved()

    def apart(self, rows: Sequence[dict[str, Any]], layout: Layout) -> bytes:
        """A workbook of the new rows alone, each cell in the column that it is to be pasted into."""
        assert self.table.header is not None
        headings = ["" if cell is None else str(cell) for cell in self.table.header.cells]
        content = _headed(_blank("new rows", headings), "new rows", headings)
        return WorkbookSheet(content, self.table.source, self._wanted).extended(rows, layout._replace(last=1))


def _blank(title: str, headings: Sequence[str]) -> bytes:
    """A new workbook, whose first row is ready for the headings."""
    sheet = (book := openpyxl.Workbook()).active
    sheet.title, sheet.freeze_panes = title, "A2"
    for column, heading in enumerate(headings, 1):
        cell = sheet.cell(1, column)
        cell.font = openpyxl.styles.Font(name=cell.font.name, size=cell.font.size, bold=True)
        sheet.column_dimensions[cell.column_letter].width = min(max(len(heading) + 4, 14), 40)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _headed(content: bytes, title: str, headings: Sequence[str]) -> bytes:
    grid = Grid(archive := Archive(content), title)
    styles = Styles(archive)
    for column, heading in enumerate(headings, 1):
        style = styles.quoted(grid.style(1, column), defused(heading) != heading)
        fill(cell := grid.cell(1, column), heading)
        cell.set("s", str(style))
    grid.finish()
    return archive.saved()
