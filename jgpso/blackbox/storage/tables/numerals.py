"""Numbers as people type them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable
from typing import Any

from jgpso.blackbox.storage.tables.table import tidy

_SIGNS = str.maketrans("\u2212\u2013\uff0d\uff0b\uff0e\uff0c\u00a0\u2009\u202f\u2019", "---+.,   '")
_OTHER = {".": ",", ",": "."}
_NUMERAL = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eEdD][+-]?\d+)?"
        rf"|(?!0)\d{{1,3}}([{other} '])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?)"
    )
    for mark, other in _OTHER.items()
}
_LONGEST = 400  # characters. Matching takes quadratic time, and no float needs more.
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


class Unreadable(ValueError):
    """Its text follows the cell's place."""


class Numerals:
    """Most numerals have one reading. For one such as 1,234, the table's other `cells` and its separator decide."""

    def __init__(self, cells: Iterable[Any], separator: str) -> None:
        used: set[str] = set()
        self._is_grouped, self._usual = False, "," if separator == ";" else "."
        self._separator = separator
        for cell in cells:
            if isinstance(cell, str) and len(readings := _readings(cell)) == 1:
                used.update(readings)
                self._is_grouped |= any(_OTHER[mark] in cell for mark in readings)
        self._used = used
        self.mark = next(iter(used)) if len(used) == 1 else self._usual

    def read(self, text: str) -> float:
        if not (readings := _readings(text)):
            if _NOT_FINITE.fullmatch(word := tidy(text).translate(_SIGNS)):
                return float(word)
            raise Unreadable("is not a number")
        number = self._decided(text, readings) if len(set(readings.values())) > 1 else next(iter(readings.values()))
        if math.isinf(number):
            raise Unreadable("is too large a number")
        return number

    def spelt(self, number: float) -> str:
        """So that it has one reading, whatever else the table comes to hold."""
        text = repr(number).removesuffix(".0").replace(".", self.mark)
        return text + "0" * (len(set(_readings(text).values())) > 1)

    def _decided(self, text: str, readings: dict[str, float]) -> float:
        sign = min(readings, key=lambda mark: abs(readings[mark]))  # the one that the text has
        if self._used == {sign} or (
            sign == self._usual and self._separator in (",", ";") and self._used != {_OTHER[sign]}
        ):
            return readings[sign]
        if sign == "." and self._separator != ";" and not self._used:
            return readings[sign]
        if self._used == {_OTHER[sign]} and (self._is_grouped or sign == self._separator):
            return readings[_OTHER[sign]]
        decimal, whole = readings[sign], readings[_OTHER[sign]]
        raise Unreadable(f"may be {decimal:g} or {whole:g}; write {self.spelt(decimal)} or {self.spelt(whole)}")


def _readings(text: str) -> dict[str, float]:
    """The number under each decimal mark with which the text is one."""
    text, readings = tidy(text).translate(_SIGNS), {}
    for mark, numeral in _NUMERAL.items() if len(text) <= _LONGEST else ():
        if found := numeral.fullmatch(text):
            digits = text.replace(found[1], "") if found[1] else text
            readings[mark] = float(digits.replace(mark, ".").lower().replace("d", "e"))
    return readings
