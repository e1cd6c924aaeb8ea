"""Which label a cell stands for."""

import contextlib
import math
from typing import Any

from jgpso.blackbox.space.variables import Choice, Label, typed
from jgpso.blackbox.storage.spreadsheet import spellings
from jgpso.blackbox.storage.tables.dates import can_become
from jgpso.blackbox.storage.tables.numerals import Numerals, Unreadable
from jgpso.blackbox.storage.tables.table import is_blank, tidy

_WORDS: dict[str, Label] = {"true": True, "false": False, "none": None, "null": None}


class Labels:
    """The cells of a file, for one `Choice`."""

    def __init__(self, choice: Choice, numerals: Numerals) -> None:
        self._labels, self._numerals = choice.labels, numerals
        self._typed = {typed(label): i for i, label in enumerate(choice.labels)}
        self._texts = {label: i for i, label in enumerate(choice.labels) if isinstance(label, str)}
        self._spelt = {text: i for i, text in enumerate(spellings(choice.labels))}

    def index(self, cell: Any) -> int | None:
        """Of the label that the cell surely is."""
        if not isinstance(cell, str) and cell is not None:
            return self._of_value(cell, self._texts.get(str(cell)))
        text = cell or ""
        for known, key in ((self._spelt, text), (self._texts, text), (self._texts, text.removeprefix("'"))):
            if key in known:
                return known[key]
        if is_blank(text) and "" in self._spelt:
            return self._spelt[""]
        if len(alike := [i for label, i in self._texts.items() if tidy(label) == tidy(text) != ""]) == 1:
            return alike[0]
        return None if is_blank(text) else self._of_value(self._value(text), None)

    def guess(self, cell: Any, retyped: bool) -> int | None:
        """In another case or spacing, or as a spreadsheet saves text that it takes for a time or a date.

        If `retyped`, also for a number.
        """
        words, value = _words(str(cell)), self._value(cell) if isinstance(cell, str) else cell
        is_number = retyped and type(value) in (int, float)
        alike = [
            i
            for label, i in self._texts.items()
            if _words(label) == words or can_become(label, cell) or (is_number and self._value(label) == value)
        ]
        return alike[0] if len(alike) == 1 else None

    def _of_value(self, value: Any, otherwise: int | None) -> int | None:
        if (key := typed(value)) in self._typed:
            return self._typed[key]
        equal = [i for i, label in enumerate(self._labels) if _are_numbers(label, value) and label == value]
        return equal[0] if len(equal) == 1 else otherwise

    def _value(self, text: str) -> Any:
        if (word := tidy(text).casefold()) in _WORDS:
            return _WORDS[word]
        with contextlib.suppress(ValueError):
            return int(word)  # exactly, however large
        with contextlib.suppress(Unreadable):
            return self._numerals.value(text)
        return math.nan


def _words(text: str) -> list[str]:
    return tidy(text).casefold().split()


def _are_numbers(*values: Any) -> bool:
    return all(type(value) in (int, float) for value in values)
