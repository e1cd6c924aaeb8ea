"""Variables with a step or with levels, which are searched by the index of their value."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from jgpso.blackbox.space.variables import Levels, Variable

_SIMPLE = 1000  # the largest denominator of a fraction, such as 1/3, that a float is taken for
_NEARLY = Fraction(1, 10**9)  # of a step: a grid that ends this near to `high` ends on it


class Grids:
    """Between vectors and their coordinates. Any other variable is its own coordinate."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._stepped = [i for i, variable in enumerate(variables) if variable.step]
        stepped = [variables[i] for i in self._stepped]
        self._low, self._step = np.array([(v.low, v.step) for v in stepped], float).reshape(-1, 2).T
        self._top = np.array([_last_value(v) for v in stepped], float)
        # As Python's integers, whose quotient is rounded once: three steps of 0.1 are then 0.3.
        self._start, self._stride, self._scale = np.array([_in_integers(v) for v in stepped], object).reshape(-1, 3).T
        self._last_index = np.array([_last_index(v) for v in stepped], float)
        self._listed = [i for i, variable in enumerate(variables) if isinstance(variable, Levels)]
        levels = [variable.values for variable in variables if isinstance(variable, Levels)]
        # All levels in one array, in which each variable has a stretch.
        self._levels, counts = np.concatenate([[], *levels]), np.array([len(values) for values in levels], int)
        self._firsts, self._lasts = np.cumsum(counts) - counts, np.cumsum(counts) - 1

    def tops(self, high: np.ndarray) -> np.ndarray:
        """The last value of each variable, which is below `high` where a step does not divide the range."""
        tops = high.copy()
        tops[self._stepped] = self._top
        return tops

    def coordinates(self, xs: np.ndarray) -> np.ndarray:
        """A number between two values, or beyond the last, has a fractional index."""
        coordinates = np.array(xs, float)
        if self._stepped:
            coordinates[..., self._stepped] = (xs[..., self._stepped] / 2 - self._low / 2) / self._step * 2
        if self._listed:
            below = self._level_below(numbers := xs[..., self._listed])
            lower, upper = self._levels[below] / 2, self._levels[np.minimum(below + 1, self._lasts)] / 2
            between = (numbers / 2 - lower) / np.where(upper > lower, upper - lower, 1)
            coordinates[..., self._listed] = below - self._firsts + between
        return coordinates

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        """Of the nearest indices that there are."""
        xs = np.array(coordinates, float)
        if self._stepped:
            index = np.clip(np.round(xs[..., self._stepped]), 0, self._last_index)
            numerators = self._start + self._stride * index.astype(int).astype(object)
            xs[..., self._stepped] = np.where(index == self._last_index, self._top, numerators / self._scale)
        if self._listed:
            index = np.clip(np.round(xs[..., self._listed]), 0, self._lasts - self._firsts)
            xs[..., self._listed] = self._levels[self._firsts + index.astype(int)]
        return xs

    def _level_below(self, numbers: np.ndarray) -> np.ndarray:
        """The lower end of the nearest gap between two levels, by bisection for all variables at once."""
        below, highest = self._firsts + np.zeros(numbers.shape, int), np.maximum(self._lasts - 1, self._firsts)
        for power in reversed(range(int((highest - self._firsts).max()).bit_length())):
            further = np.minimum(below + 2**power, highest)
            below = np.where(self._levels[further] <= numbers, further, below)
        return below


def _meant(number: float | None) -> Fraction:
    """The fraction or the decimal that was typed."""
    simple = Fraction(repr(number)).limit_denominator(_SIMPLE)
    return simple if float(simple) == number else Fraction(repr(number))


def _in_integers(variable: Variable) -> tuple[int, int, int]:
    low, step = _meant(variable.low), _meant(variable.step)
    scale = math.lcm(low.denominator, step.denominator)
    return int(low * scale), int(step * scale), scale


def _last_index(variable: Variable) -> int:
    steps = (_meant(variable.high) - _meant(variable.low)) / _meant(variable.step)
    return math.floor(steps + _NEARLY * isinstance(variable.step, float))


def _last_value(variable: Variable) -> float:
    index, step = _last_index(variable), _meant(variable.step)
    last = _meant(variable.low) + index * step
    ends_on_high = index and isinstance(variable.step, float) and _meant(variable.high) - last <= _NEARLY * step
    return variable.high if ends_on_high else float(last)
