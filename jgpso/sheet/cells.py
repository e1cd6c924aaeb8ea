"""New points as cells that a person can work from, and that read back as the same points."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from jgpso.blackbox.space.box import Space
from jgpso.blackbox.space.variables import Choice, Label
from jgpso.blackbox.storage.spreadsheet import spellings
from jgpso.blackbox.storage.tables.labels import Labels
from jgpso.blackbox.storage.tables.numerals import Numerals

_DIGITS = 15  # that a spreadsheet keeps
_COARSEST = 4  # a real number may move by ten to the minus this, of its range


def shortened(space: Space, x: np.ndarray) -> Iterator[np.ndarray]:
    """The point with as few digits as an experiment has use for, and then with ever more."""
    for fineness in range(_COARSEST, _DIGITS + 1):
        short = x.copy()
        for digits in range(_DIGITS, 0, -1):
            rounded = np.array([float(f"{number:.{digits}g}") for number in x.tolist()])
            rounded = np.where(space.is_discrete | (rounded < space.low) | (rounded > space.high), x, rounded)
            is_near = np.abs(space.shares(rounded) - space.shares(x)) <= 10.0**-fineness
            short = np.where(is_near & (rounded != x), rounded, short)
        yield short


class Cells:
    """For a sheet that `is_typed`, such as a workbook, a number is a number. For any other it is text."""

    def __init__(self, space: Space, numerals: Numerals, is_typed: bool) -> None:
        self._space, self._numerals, self._is_typed = space, numerals, is_typed

    def of(self, x: np.ndarray) -> dict[str, Any]:
        """An inactive variable has no cell."""
        cells = {
            name: self._label(v, int(number)) if isinstance(v, Choice) else self._number(number)
            for name, v, number in zip(self._space.columns, self._space.variables, x.tolist(), strict=True)
            if not np.isnan(number)
        }
        is_blank = all(cell == "" for cell in cells.values())  # such a row would be passed over
        return dict.fromkeys(cells, "'") if is_blank else cells

    def _number(self, number: float) -> Any:
        return number if self._is_typed else self._numerals.spelt(number)

    def _label(self, choice: Choice, index: int) -> Any:
        label, spelt = choice.labels[index], spellings(choice.labels)[index]
        plainer: list[Any]
        if label is None:
            plainer = ["None", "null"]
        elif self._is_typed:  # a workbook has one kind of number, and keeps only its first digits
            plain = int(label) if isinstance(label, float) and label.is_integer() else label
            plainer = [] if type(plain) is int and abs(plain) >= 10**_DIGITS else [plain]
        elif isinstance(label, float):
            plainer = [self._numerals.spelt(label)]
        else:
            plainer = [f"'{label}"] if _has_a_twin(label, choice) else []
        return next((cell for cell in plainer if Labels(choice, self._numerals).index(cell) == index), spelt)


def _has_a_twin(label: Label, choice: Choice) -> bool:
    """A spreadsheet saves the text 1.10 as 1.1, which must not be another label."""
    number = _as_number(label) if isinstance(label, str) else None
    return number is not None and sum(_as_number(other) == number for other in choice.labels) > 1


def _as_number(label: Any) -> float | None:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return float(label)
    return None
