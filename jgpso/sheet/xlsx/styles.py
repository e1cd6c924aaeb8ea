"""The formats of new cells."""

import copy
from collections.abc import Iterable

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

from jgpso.blackbox.storage.tables.archive import Archive, named
from jgpso.blackbox.storage.tables.workbook import shows_percent

_GENERAL, _PERCENT = "0", "10"  # ids of built-in number formats


class Styles:
    """A style is an index into the workbook's list of them. The list grows only if none of them will do."""

    def __init__(self, archive: Archive) -> None:
        trees = archive.trees(archive.main, "styles")
        self._listed = next((listed for tree in trees for listed in named(tree, "cellXfs")), None)
        self._formats = {str(key): code for key, code in BUILTIN_FORMATS.items()} | {
            each.attrib["numFmtId"]: each.attrib["formatCode"]
            for tree in trees
            for formats in named(tree, "numFmts")
            for each in formats
        }

    def shows_percent(self, style: int) -> bool:
        return shows_percent(self._format(style))

    def for_numbers(self, styles: Iterable[int], percent: bool | None) -> int:
        """The first that shows a number as no date, and as a per cent or not. With None, either will do."""
        for style in (*styles, 0):
            if not is_date_format(self._format(style)) and percent in (None, self.shows_percent(style)):
                return style
        return self._like(0, numFmtId=_PERCENT if percent else _GENERAL, applyNumberFormat="1")

    def quoted(self, style: int, wanted: bool) -> int:
        """With or without the mark that keeps a cell text when it is edited."""
        is_quoted = self._attributes(style).get("quotePrefix") in ("1", "true")
        return style if is_quoted == wanted else self._like(style, quotePrefix=str(int(wanted)))

    def _attributes(self, style: int) -> dict[str, str]:
        return self._listed[style].attrib if self._listed is not None and style < len(self._listed) else {}

    def _format(self, style: int) -> str:
        return self._formats.get(self._attributes(style).get("numFmtId", _GENERAL), "")

    def _like(self, style: int, **changes: str) -> int:
        if self._listed is None or style >= len(self._listed):
            return style
        (wanted := copy.deepcopy(self._listed[style])).attrib.update(changes)
        for index, other in enumerate(self._listed):
            if [each.attrib for each in other.iter()] == [each.attrib for each in wanted.iter()]:
                return index
        self._listed.append(wanted)
        self._listed.set("count", str(len(self._listed)))
        return len(self._listed) - 1
