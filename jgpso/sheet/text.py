"""A sheet in a CSV file. New rows follow the bytes that are there, in their style."""

import re
from collections.abc import Sequence
from typing import Any

from jgpso.blackbox.storage.spreadsheet import defused, line
from jgpso.blackbox.storage.tables import delimited
from jgpso.blackbox.storage.tables.table import Wanted

_LINE_END = re.compile(r"\r\n?|\n")


class TextSheet:
    is_typed, loss = False, None

    def __init__(self, content: bytes, source: str, wanted: Wanted, separator: str) -> None:
        """An empty file gets its headings, with `separator`."""
        self._text, self._encoding = delimited.decoded(content, source, wanted)
        if not self._text.strip():
            is_ascii = all(word.isascii() for word in (*wanted.names, *wanted.words))
            self._text = line([defused(name) for name in wanted.names], separator) + "\n"
            content = (self._text if is_ascii else f"\ufeff{self._text}").encode()  # Excel needs the mark for UTF-8
            self._encoding = "utf-8"
        self._content, self.table = content, delimited.read(self._text, source, wanted)

    def extended(self, rows: Sequence[dict[str, Any]]) -> bytes:
        ending = found.group() if (found := _LINE_END.search(self._text)) else "\n"
        lines = [line([cell or "" for cell in self.table.laid_out(row)], self.table.separator) for row in rows]
        added = ending * (not self._text.endswith(("\n", "\r"))) + "".join(text + ending for text in lines)
        try:
            return self._content + added.encode(self._encoding)
        except UnicodeEncodeError as error:
            raise ValueError(
                f"{self.table.source} is in the code page {self._encoding}, which lacks the letter "
                f"{added[error.start]!r} of a label; save it as CSV UTF-8"
            ) from None
