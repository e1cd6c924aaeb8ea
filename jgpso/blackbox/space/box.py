"""The box of a user's variables, and the map between it and the unit cube in which algorithms search."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from jgpso.blackbox.space.variables import Choice, Integer, Label, Real, Variable, described
from jgpso.support.warning import warn

_TWO_ARRAYS = "for the lower bounds and the upper bounds, give scipy.optimize.Bounds(lower, upper)"


class Space:
    """The variables of `bounds`. Fixed ones are left out of the unit cube, and a label is its index."""

    def __init__(self, bounds: Any) -> None:
        self.names = _names(bounds)
        self.variables = _variables(bounds)
        self.columns = self.names or [f"x{i}" for i in range(len(self.variables))]
        self.low, self.high = np.array([(v.low, v.high) for v in self.variables], float).T
        self.is_whole = np.array([not isinstance(v, Real) for v in self.variables])
        self.is_choice = np.array([isinstance(v, Choice) for v in self.variables])
        self.is_log = np.array([v.log for v in self.variables])
        self.is_free = self.low < self.high
        # With nothing to vary, one fixed variable stays in, so that the cube has a dimension.
        self.axes = np.flatnonzero(self.is_free) if self.is_free.any() else np.array([0])
        self.dim = len(self.axes)
        counts = [int(v.high - v.low) + 1 for v, whole in zip(self.variables, self.is_whole, strict=True) if whole]
        self.size = math.inf if (self.is_free & ~self.is_whole).any() else math.prod(counts)
        # Each whole number owns a cell of width 1, so the ends are as likely as the rest.
        self._first = self._scaled(self.low - self.is_whole / 2)
        self._last = self._scaled(self.high + self.is_whole / 2)

    @property
    def plain(self) -> bool:
        """Whether version 1 of the stored formats has all its kinds of variable."""
        return not (self.is_choice | (self.is_whole & self.is_log)).any()

    @property
    def choices(self) -> tuple[int, ...]:
        """How many labels each axis of the cube has, and 0 on the others."""
        return tuple(np.where(self.is_choice & self.is_free, self.high + 1, 0)[self.axes].astype(int).tolist())

    def cells(self, x: np.ndarray) -> np.ndarray:
        """The width of one whole number at `x` on each axis of the cube, and 0 on real axes."""
        with np.errstate(all="ignore"):  # on the real axes
            widths = 1 / np.where(self.is_log, x, 1) / (self._last - self._first)
        return np.where(self.is_whole, widths, 0)[self.axes]

    def from_unit(self, units: np.ndarray) -> np.ndarray:
        u = np.zeros((*units.shape[:-1], len(self.low)))
        u[..., self.axes] = units
        with np.errstate(over="ignore", under="ignore"):
            x = (1 - u) * self._first + u * self._last  # the width itself may overflow
            x[..., self.is_log] = np.exp(x[..., self.is_log])
        x = np.where(u <= 0, self.low, np.where(u >= 1, self.high, np.where(self.is_whole, np.round(x), x)))
        return np.clip(x, self.low, self.high) + 0.0  # the sum turns -0.0 into 0.0

    def to_unit(self, xs: np.ndarray) -> np.ndarray:
        return np.clip(self.shares(xs)[..., self.axes], 0, 1)

    def shares(self, xs: np.ndarray) -> np.ndarray:
        """How far along its range each variable is."""
        half_width = self._last / 2 - self._first / 2
        return (self._scaled(xs) / 2 - self._first / 2) / np.where(half_width > 0, half_width, 1)

    def holds(self, xs: np.ndarray) -> np.ndarray:
        return ((self.low <= xs) & (xs <= self.high)).all(axis=-1)

    def keywords(self, x: np.ndarray) -> dict[str, Label]:
        """The point by name, with labels and Python's own numbers."""
        return {
            name: v.labels[int(value)] if isinstance(v, Choice) else int(value) if isinstance(v, Integer) else value
            for name, v, value in zip(self.columns, self.variables, x.tolist(), strict=True)
        }

    def described(self) -> list[dict[str, Any]]:
        """The variables as plain values, for storage."""
        return [described(self.names[i] if self.names else None, v) for i, v in enumerate(self.variables)]

    def _scaled(self, xs: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.log(np.where(self.is_log, xs, 1)), xs)


def _names(bounds: Any) -> list[str] | None:
    if not isinstance(bounds, Mapping):
        return None
    if not all(isinstance(name, str) for name in bounds):
        raise TypeError(f"the names in bounds must be strings; got {list(bounds)}")
    return list(bounds)


def _variables(bounds: Any) -> list[Variable]:
    if isinstance(bounds, Mapping):
        entries = list(bounds.items())
    elif isinstance(bounds, Bounds):
        entries = list(enumerate(zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True)))
    elif np.iterable(bounds) and not isinstance(bounds, str):
        entries = list(enumerate(bounds))
    else:
        raise TypeError(f"bounds must be a list or dict of variables, or a scipy.optimize.Bounds; got {bounds!r}")
    if not entries:
        raise ValueError(f"bounds must hold at least one variable; got {bounds!r}")
    corners = _as_corners(bounds)
    try:
        variables = [_variable(where, entry) for where, entry in entries]
    except ValueError as error:
        raise (error if corners is None else ValueError(f"{error}; {_TWO_ARRAYS}")) from None
    if corners is not None and _is_ambiguous(bounds, *corners):
        warn(f"bounds {bounds!r} is read as two (low, high) pairs; {_TWO_ARRAYS}")
    return variables


def _variable(where: Any, entry: Any) -> Variable:
    if isinstance(entry, Variable):
        return entry
    try:
        low, high = entry
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds[{where!r}] must be a (low, high) pair, a Real, an Integer or a Choice; got {entry!r}"
        ) from None
    try:
        return Real(low, high)
    except (TypeError, ValueError) as error:
        remedy = "; for labels, use jgpso.Choice" if isinstance(low, str | bool) else ""
        raise type(error)(f"bounds[{where!r}]: {error}{remedy}") from None


def _as_corners(bounds: Any) -> np.ndarray | None:
    """`bounds` as (lower, upper), which is how some libraries take them, if it can be read so."""
    if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
        return None
    try:
        corners = np.array(bounds, float)
    except (TypeError, ValueError):
        return None
    return corners if corners.ndim == 2 and (corners[0] <= corners[1]).all() else None


def _is_ambiguous(bounds: Any, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Pairs are usually tuples, or the rows of a list of lists or of one array, and they seldom fix both variables."""
    written_as_pairs = isinstance(bounds, np.ndarray) or isinstance(bounds[0], tuple | type(bounds))
    all_fixed = lower[0] == lower[1] and upper[0] == upper[1]
    readings_differ = lower[1] != upper[0]
    return bool((lower < upper).all() and readings_differ and (all_fixed or not written_as_pairs))
