"""The kinds of variable, and their form in storage."""

import dataclasses
import math
import reprlib
from typing import Any

import numpy as np

from jgpso.problems.kind import MAX_LABELS
from jgpso.support import checks

_LARGEST_INTEGER = 2**53  # float64 holds every whole number up to here

Label = str | int | float | bool | None


@dataclasses.dataclass(frozen=True)
class Real:
    """A real variable from `low` to `high`. With `log`, each decade gets the same share of the search."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        _settle(self, checks.number("low", self.low), checks.number("high", self.high))


@dataclasses.dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included. With `log`, each decade gets the same share of the search."""

    low: int
    high: int
    log: bool = False

    def __post_init__(self) -> None:
        limits = -_LARGEST_INTEGER, _LARGEST_INTEGER
        _settle(self, checks.whole("low", self.low, *limits), checks.whole("high", self.high, *limits))


@dataclasses.dataclass(frozen=True)
class Choice:
    """One of some labels that have no order: strings, numbers, booleans or None. 1, 1.0, "1" and True all differ.

    In a vector it is the label's index.
    """

    labels: tuple[Label, ...] = dataclasses.field(compare=False)
    _typed: tuple[tuple[type, Label], ...] = dataclasses.field(init=False, repr=False)

    low, log = 0, False

    def __post_init__(self) -> None:
        given: Any = self.labels
        # A set's order changes from one process to the next, and with it the meaning of an index.
        if isinstance(given, str | bytes | set | frozenset) or not np.iterable(given):
            raise TypeError(f"labels must be a list, as in Choice(['a', 'b']); got {given!r}")
        labels = tuple(map(_label, given))
        if not 1 <= len(labels) <= MAX_LABELS:
            raise ValueError(f"labels must hold from 1 to {MAX_LABELS} labels; got {len(labels)}")
        keys = tuple(map(typed, labels))
        if len(set(keys)) < len(keys):
            repeated = next(label for label in labels if keys.count(typed(label)) > 1)
            raise ValueError(f"labels must differ; got {repeated!r} more than once")
        vars(self).update(labels=labels, _typed=keys)

    @property
    def high(self) -> int:
        return len(self.labels) - 1

    def index(self, given: Any) -> int | None:
        """Of the label itself, or else of the only one that a table or a CSV file can have turned into `given`."""
        given = given.item() if isinstance(given, np.generic) else given
        if (key := typed(given)) in self._typed:
            return self._typed.index(key)
        alike = [i for i, label in enumerate(self.labels) if _can_become(label, given)]
        return alike[0] if len(alike) == 1 else None


Variable = Real | Integer | Choice


def typed(label: Any) -> tuple[type, Any]:
    """A key under which equal labels of different types differ."""
    return next((kind for kind in (bool, int, float, str) if isinstance(label, kind)), type(label)), label


def described(name: str | None, variable: Variable) -> dict[str, Any]:
    """The variable as plain values."""
    if isinstance(variable, Choice):
        return {"name": name, "kind": "choice", "labels": list(variable.labels)}
    kind = next(kind for kind, form in _KINDS.items() if form == (type(variable), variable.log))
    return {"name": name, "kind": kind, "low": variable.low, "high": variable.high}


def from_description(descriptions: list[dict[str, Any]]) -> list[Variable] | dict[str, Variable]:
    """The bounds that a list of `described` variables stands for."""

    def rebuilt(entry: dict[str, Any]) -> Variable:
        if entry["kind"] == "choice":
            return Choice(entry["labels"])
        family, log = _KINDS[entry["kind"]]
        return family(entry["low"], entry["high"], log)

    names, variables = [entry["name"] for entry in descriptions], [rebuilt(entry) for entry in descriptions]
    return variables if names[0] is None else dict(zip(names, variables, strict=True))


_KINDS: dict[str, tuple[Any, bool]] = {
    "real": (Real, False),
    "log": (Real, True),
    "integer": (Integer, False),
    "log-integer": (Integer, True),
}


def _settle(variable: Real | Integer, low: float, high: float) -> None:
    if low > high:
        raise ValueError(f"low must not exceed high; got {low} and {high}")
    if (log := checks.flag("log", variable.log)) and low <= 0:
        raise ValueError(f"low must be above 0 on a log scale; got {low}")
    vars(variable).update(low=low, high=high, log=log)


def _label(given: Any) -> Label:
    label = given.item() if isinstance(given, np.generic) else given
    if not isinstance(label, Label):
        raise TypeError(f"labels must be strings, numbers, booleans or None; got {reprlib.repr(given)}")
    if isinstance(label, float) and math.isnan(label):
        raise ValueError("labels cannot hold nan, which equals nothing; use None")
    return label


def _can_become(label: Label, given: Any) -> bool:
    """Tables turn None into NaN and integers into floats. CSV files lose types, and ours defuse formulas."""
    if isinstance(given, str):
        return given in (str(label), f"'{label}") or (label is None and not given)
    if isinstance(given, float) and math.isnan(given):
        return label is None or label == ""
    if not isinstance(given, int | float):
        return False
    if isinstance(label, str):
        return label in (str(given), str(given).removesuffix(".0"))
    return label == given and isinstance(label, bool) == isinstance(given, bool)
