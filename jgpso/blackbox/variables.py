"""Users' variables, and the map between them and the unit cube in which algorithms search."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from jgpso import checks

_LARGEST_INTEGER = 2**53  # float64 holds every whole number up to here


@dataclasses.dataclass(frozen=True)
class Real:
    """A real variable from `low` to `high`. With `log`, each decade gets the same share of the search."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        _settle(self, checks.number("low", self.low), checks.number("high", self.high))
        if checks.flag("log", self.log) and self.low <= 0:
            raise ValueError(f"low must be above 0 on a log scale; got {self.low}")


@dataclasses.dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        limits = -_LARGEST_INTEGER, _LARGEST_INTEGER
        _settle(self, checks.whole("low", self.low, *limits), checks.whole("high", self.high, *limits))


def _settle(variable: Real | Integer, low: float, high: float) -> None:
    if low > high:
        raise ValueError(f"low must not exceed high; got {low} and {high}")
    vars(variable).update(low=low, high=high)


class Space:
    """The variables of `bounds`. Fixed ones are left out of the unit cube."""

    def __init__(self, bounds: Any) -> None:
        self.names = _names(bounds)
        self.variables = [_variable(where, entry) for where, entry in _entries(bounds)]
        if not self.variables:
            raise ValueError(f"bounds must hold at least one variable; got {bounds!r}")
        self.low, self.high = np.array([(v.low, v.high) for v in self.variables], float).T
        self.is_integer = np.array([isinstance(v, Integer) for v in self.variables])
        self._is_log = np.array([isinstance(v, Real) and bool(v.log) for v in self.variables])
        # With nothing to vary, one fixed variable stays in, so that the cube has a dimension.
        self._free = np.flatnonzero(self.low < self.high) if (self.low < self.high).any() else np.array([0])
        self.dim = len(self._free)
        # Each whole number owns a cell of width 1, so the ends are as likely as the rest.
        self._first = self._scaled(self.low) - self.is_integer / 2
        self._last = self._scaled(self.high) + self.is_integer / 2

    @property
    def size(self) -> float:
        """How many points there are: infinitely many if a real variable is free."""
        if any(isinstance(v, Real) and v.low < v.high for v in self.variables):
            return math.inf
        return math.prod(int(v.high - v.low) + 1 for v in self.variables)

    @property
    def cells(self) -> np.ndarray:
        """The width of one whole number on each axis of the cube, and 0 on real axes."""
        return np.array([1 / (v.high - v.low + 1) if isinstance(v, Integer) else 0 for v in self.variables])[self._free]

    def from_unit(self, units: np.ndarray) -> np.ndarray:
        u = np.zeros((*units.shape[:-1], len(self.low)))
        u[..., self._free] = units
        with np.errstate(over="ignore", under="ignore"):
            x = (1 - u) * self._first + u * self._last  # the width itself may overflow
            x[..., self._is_log] = np.exp(x[..., self._is_log])
        x = np.where(u <= 0, self.low, np.where(u >= 1, self.high, np.where(self.is_integer, np.round(x), x)))
        return np.clip(x, self.low, self.high) + 0.0  # the sum turns -0.0 into 0.0

    def to_unit(self, xs: np.ndarray) -> np.ndarray:
        half_width = self._last / 2 - self._first / 2
        units = (self._scaled(xs) / 2 - self._first / 2) / np.where(half_width > 0, half_width, 1)
        return np.clip(units[..., self._free], 0, 1)

    def points(self, name: str, given: Any) -> np.ndarray:
        """Users' points, one or several, as checked rows. With named variables a point may be a dict."""
        rows = [given] if isinstance(given, Mapping) else given
        if isinstance(rows, list | tuple):
            rows = [self._in_order(name, row) if isinstance(row, Mapping) else row for row in rows]
        try:
            xs = np.array(rows, float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold points of {len(self.low)} numbers; got {given!r}") from None
        if xs.ndim < 2 and (xs.size == 0 or len(self.low) in (1, xs.size)):
            xs = xs.reshape(-1, len(self.low))
        if xs.ndim != 2 or xs.shape[1] != len(self.low):
            raise ValueError(
                f"{name} must hold points of {len(self.low)} numbers, as bounds does; got shape {xs.shape}"
            )
        wrong = ~((self.low <= xs) & (xs <= self.high)) | (self.is_integer & (xs != np.round(xs)))
        for row, i in np.argwhere(wrong):
            which = repr(self.names[i]) if self.names else i
            raise ValueError(f"{name} has {xs[row, i]} for variable {which}, which is {self.variables[i]}")
        return xs + 0.0

    def keywords(self, x: np.ndarray) -> dict[str, float | int]:
        assert self.names is not None
        typed = (int(value) if whole else float(value) for value, whole in zip(x, self.is_integer, strict=True))
        return dict(zip(self.names, typed, strict=True))

    def described(self) -> list[dict[str, Any]]:
        """The variables as plain values, for storage."""
        kinds = np.where(self.is_integer, "integer", np.where(self._is_log, "log", "real")).tolist()
        names: list[Any] = self.names or [None] * len(kinds)
        columns = zip(names, kinds, self.variables, strict=True)
        return [{"name": name, "kind": kind, "low": v.low, "high": v.high} for name, kind, v in columns]

    def _scaled(self, xs: np.ndarray) -> np.ndarray:
        return np.where(self._is_log, np.log(np.where(self._is_log, xs, 1)), xs)

    def _in_order(self, name: str, point: Mapping[str, Any]) -> list[Any]:
        if self.names is None or set(point) != set(self.names):
            raise ValueError(f"{name} must have the names that bounds has, {self.names}; got {list(point)}")
        return [point[key] for key in self.names]


def from_description(described: list[dict[str, Any]]) -> Any:
    """The bounds that `Space.described` stands for."""
    variables = [
        Integer(v["low"], v["high"]) if v["kind"] == "integer" else Real(v["low"], v["high"], v["kind"] == "log")
        for v in described
    ]
    names = [v["name"] for v in described]
    return variables if names[0] is None else dict(zip(names, variables, strict=True))


def _names(bounds: Any) -> list[str] | None:
    if not isinstance(bounds, Mapping):
        return None
    if not all(isinstance(name, str) for name in bounds):
        raise TypeError(f"the names in bounds must be strings; got {list(bounds)}")
    return list(bounds)


def _entries(bounds: Any) -> list[tuple[Any, Any]]:
    if isinstance(bounds, Mapping):
        return list(bounds.items())
    if isinstance(bounds, Bounds):
        bounds = zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True)
    if isinstance(bounds, str) or not np.iterable(bounds):
        raise TypeError(f"bounds must be a list or dict of variables, or a scipy.optimize.Bounds; got {bounds!r}")
    return list(enumerate(bounds))


def _variable(where: Any, entry: Any) -> Real | Integer:
    if isinstance(entry, Real | Integer):
        return entry
    try:
        low, high = entry
    except (TypeError, ValueError):
        raise ValueError(f"bounds[{where!r}] must be a (low, high) pair, a Real or an Integer; got {entry!r}") from None
    try:
        return Real(low, high)
    except (TypeError, ValueError) as error:
        raise type(error)(f"bounds[{where!r}]: {error}") from None
