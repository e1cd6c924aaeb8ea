"""Pieces of the messages that users read."""

import difflib
from collections.abc import Iterable
from typing import Any


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def printable(text: Any) -> str:
    """With an escape for each character that has no picture, could steer a terminal, or cannot stand in XML."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def close_matches(given: Any, known: Iterable[Any], cutoff: float, most: int = 3) -> list[Any]:
    """Those of `known` that are spelt most like `given`, in any letter case. `cutoff` is the least likeness."""
    spellings = {str(each).casefold(): each for each in known}
    return [spellings[match] for match in difflib.get_close_matches(str(given).casefold(), spellings, most, cutoff)]
