"""A sheet in a CSV file. The bytes that are there stay, and new rows follow their style."""

import io
import re
from collections.abc import Sequence
from typing import Any

from jgpso.blackbox.storage.spreadsheet import defused, line
from jgpso.blackbox.storage.tables import delimited
from jgpso.blackbox.storage.tables.table import Wanted
from jgpso.sheet.cells import Layout

_LINE_END = re.compile(r"\r\n?|\n")


class TextSheet:
    is_typed = False

    def __init__(self, content: bytes, source: str, wanted: Wanted, separator: str) -> None:
        """An empty file gets its headings, with `separator`."""
        self._text, self._encoding = delimited.decoded(content, source, wanted)
        if not self._text.strip():
            is_ascii = all(word.isascii() for word in (*wanted.names, *wanted.words))
            self._text = line([defused(name) for name in wanted.names], separator) + "\n"
            content = (self._text if is_ascii else f"\ufeff{self._text}").encode()  # Excel needs the mark for UTF-8
            self._encoding = "utf-8"
        self._content, self.table = content, delimited.read(self._text, source, wanted)

    def extended(self, rows: Sequence[dict[str, Any]], layout: Layout) -> bytes:
        """With the rows at the end, or above the totals."""
        has_totals = max([0, *self.table.rows, *self.table.totals]) > layout.last
        tail = self._from_row(layout.last + 1) if has_totals else b""
        ending = found.group() if (found := _LINE_END.search(self._text)) else "\n"
        lines = [line([cell or "" for cell in self.table.laid_out(row)], self.table.separator) for row in rows]
        added = ending * (not tail and not self._text.endswith(("\n", "\r"))) + "".join(text + ending for text in lines)
        try:
            return self._content[: len(self._content) - len(tail)] + added.encode(self._encoding) + tail
        except UnicodeEncodeError as error:
            raise ValueError(
                f"{self.table.source} is in the code page {self._encoding}, which lacks the letter "
                f"{added[error.start]!r} of a label; save it as CSV UTF-8"
            ) from None

    def _from_row(self, number: int) -> bytes:
        """The file's bytes from that row on."""
        lines = io.StringIO(self._content.decode(self._encoding, "surrogateescape"), newline="").readlines()
        above = delimited.lines_above(self._text, self.table.separator, number)
        size = len("".join(lines[above:]).encode(self._encoding, "surrogateescape"))
        return self._content[len(self._content) - size :]
