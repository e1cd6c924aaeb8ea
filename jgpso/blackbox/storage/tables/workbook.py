"""Excel workbooks, read by the values that they store."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from jgpso.blackbox.storage.tables.table import Row, Table, Wanted, below, find_header, is_blank
from jgpso.support.warning import warn

_UNPACKED = 10  # times the limit on a file's size
_LAST_ROW = 2**20  # of a worksheet


class Worksheet(NamedTuple):
    table: Table
    title: str
    formula: str | None  # the place of the first one in the wanted columns
    end: int  # the last row with anything typed in it. Formulas may be filled down far past that.


def read(content: bytes, source: str, wanted: Wanted) -> Worksheet:
    """From the first worksheet that has the headings."""
    _check_size(content, source, wanted)
    with _opened(content, source, values=True) as book:
        headers = {sheet.title: find_header(_values(sheet, source), wanted) for sheet in book.worksheets}
        if not headers:
            raise ValueError(f"{source} has no worksheet")
        title = max(headers, key=lambda title: headers[title].merit)
        named = f"{source}, worksheet {title!r}" if len(headers) > 1 and headers[title].columns else source
        table = below(headers[title], _values(book[title], source), named, wanted)
        with _opened(content, source, values=False) as formulas:
            formula, end = _scan(table, _cells(book[title], source), _cells(formulas[title], source))
    if others := [other for other, header in headers.items() if not header.lacking and other != title]:
        warn(f"{source} has the headings on {len(others) + 1} worksheets; {title!r} is read, and not {others}")
    return Worksheet(table, title, formula, end)


def is_empty(content: bytes, source: str, wanted: Wanted) -> bool:
    _check_size(content, source, wanted)
    with _opened(content, source, values=False) as book:
        return bool(book.worksheets) and not any(any(_values(sheet, source)) for sheet in book.worksheets)


@contextlib.contextmanager
def refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever the parsers of zip, XML, dates and styles raise
        raise ValueError(f"{source} is damaged, or is no .xlsx workbook: {error}") from error


def _check_size(content: bytes, source: str, wanted: Wanted) -> None:
    with refusing_damage(source):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    if unpacked > (most := _UNPACKED * wanted.most_bytes):
        raise ValueError(f"{source} unpacks to {unpacked / 1e6:.0f} MB, and the limit is {most / 1e6:.0f} MB")


@contextlib.contextmanager
def _opened(content: bytes, source: str, values: bool) -> Iterator[Any]:
    import openpyxl  # slow to load, and most runs have no use for it

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of what saving would lose
        with refusing_damage(source):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
        with contextlib.closing(book):
            yield book


def _cells(sheet: Any, source: str) -> Iterator[Row]:
    with refusing_damage(source):
        sheet.reset_dimensions()  # some programs state them wrongly
        yield from zip(range(1, _LAST_ROW + 1), sheet.iter_rows(), strict=False)


def _values(sheet: Any, source: str) -> Iterator[Row]:
    for number, cells in _cells(sheet, source):
        if not all(map(is_blank, values := [cell.value for cell in cells])):
            yield number, values


def _scan(table: Table, stored: Iterator[Row], written: Iterator[Row]) -> tuple[str | None, int]:
    """`Worksheet.formula` and `end`. A formula with no stored value would pass for an empty cell, and is refused."""
    assert table.header is not None
    first, end, columns = None, 0, {name: table.column(name) for name in table.header.columns}
    for (number, values), (_, cells) in zip(stored, written, strict=True):
        end = number if any(cell.data_type != "f" and cell.value is not None for cell in cells) else end
        for name, i in columns.items() if number >= table.header.number else ():
            if i < len(cells) and cells[i].data_type == "f":
                if values[i].value is None and values[i].data_type != "str":  # that would be a stored ""
                    raise ValueError(
                        f"{table.place(number, name)} has a formula with no stored value; open the workbook in a "
                        "spreadsheet and save it, or type the value"
                    )
                first = first or table.place(number, name)
    return first, end
