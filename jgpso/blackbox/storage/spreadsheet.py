"""CSV files in which users' text stays text, and every label can be told from the others."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")


def csv_bytes(table: "pd.DataFrame", header: bool = True, labels: Mapping[str, Sequence[Any]] | None = None) -> bytes:
    """`labels` are all that a column may hold, by name, as in a result. By default they are those that it has."""
    columns = [_texts(column, (labels or {}).get(str(name))) for name, column in table.items()]
    rows = [[defused(str(name)) for name in table.columns]] * header + list(map(list, zip(*columns, strict=True)))
    return "".join(line(row) + "\n" for row in rows).encode(errors="backslashreplace")


def line(cells: Sequence[str], separator: str = ",") -> str:
    """Python's own writer leaves a carriage return bare, which ends the row, and so can start a formula."""
    special = re.compile(rf'[{re.escape(separator)};\t"\r\n]|^\s|\s$')
    quoted = ('"' + cell.replace('"', '""') + '"' if special.search(cell) else cell for cell in cells)
    return separator.join(quoted) or '""'


def defused(text: str) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    return f"'{text}" if _FORMULA.match(text) else text


def spellings(labels: Iterable[Any]) -> list[str]:
    """A text for each label. One that another label has, as "1" beside 1, gets an apostrophe in front."""
    listed = list(labels)
    texts = [defused(label) if isinstance(label, str) else "" if label is None else str(label) for label in listed]
    taken: set[str] = set()
    for i in sorted(range(len(texts)), key=lambda i: (isinstance(listed[i], str), texts[i] != listed[i], texts[i])):
        while texts[i] in taken and isinstance(listed[i], str):
            texts[i] = f"'{texts[i]}"
        taken.add(texts[i])
    return texts


def _texts(column: "pd.Series[Any]", labels: Sequence[Any] | None) -> list[str]:
    """Cell by cell, since pandas would turn a column of integers and floats into floats."""
    cells = [None if missing else cell for cell, missing in zip(column.tolist(), column.isna(), strict=True)]
    if column.dtype.kind in "biuf":
        return ["" if cell is None else str(cell) for cell in cells]
    distinct = {(type(cell), str(cell)): cell for cell in [*(labels or ()), *cells]}
    spelt = dict(zip(distinct, spellings(distinct.values()), strict=True))
    return [spelt[type(cell), str(cell)] for cell in cells]
