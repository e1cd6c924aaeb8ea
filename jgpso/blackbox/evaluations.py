"""The one form in which values travel between f, the journal, the search and the result.

Workers import this file, so it imports nothing heavy.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np


class Evaluations(NamedTuple):
    """A row for each point. One call of f gives one row."""

    xs: np.ndarray
    values: np.ndarray  # the outputs, as f returned them; of residuals, their sum of squares
    residuals: np.ndarray  # objects: an array in f's shape, or None. Copies of a row share the array.
    errors: np.ndarray  # objects: why the point has no value, if that is known, or None
    breach: np.ndarray  # of the bounds and the cheap constraints. It is 0 until `Specification.checked` has seen them.

    @classmethod
    def of(cls, xs: np.ndarray, values: np.ndarray, residuals: Any = None, errors: Any = None) -> "Evaluations":
        """`residuals` and `errors` have an entry for each point, if they are given."""
        return cls(xs, values, _objects(residuals, len(xs)), _objects(errors, len(xs)), np.zeros(len(xs)))

    @classmethod
    def of_residuals(cls, xs: np.ndarray, residuals: Iterable[np.ndarray]) -> "Evaluations":
        """A point whose sum of squares is not finite has failed, and its residuals are not kept."""
        arrays = list(residuals)
        with np.errstate(over="ignore"):
            sums = np.array([np.square(array).sum() for array in arrays])
        kept = [array if math.isfinite(total) else None for array, total in zip(arrays, sums, strict=True)]
        return cls.of(xs, sums.reshape(-1, 1), kept)

    @classmethod
    def failure(cls, x: np.ndarray, error: str) -> "Evaluations":
        """Its one NaN stands for all outputs."""
        return cls.of(x[None], np.full((1, 1), math.nan), errors=[error[:500]])

    @property
    def has_residuals(self) -> np.ndarray:
        return np.array([entry is not None for entry in self.residuals], bool)

    def only(self, rows: Any) -> "Evaluations":
        return Evaluations(*(column[rows] for column in self))

    def then(self, *others: "Evaluations") -> "Evaluations":
        return Evaluations(*map(np.concatenate, zip(self, *others, strict=True)))


def as_residuals(given: Any) -> np.ndarray | None:
    """A copy of an array of real numbers, of any shape and from any library. None for anything else."""
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), math.nan)
    try:
        array = np.asarray(given)
    except (TypeError, RuntimeError):  # a tensor that NumPy cannot read, such as one on a GPU
        return as_residuals(given.tolist()) if hasattr(given, "tolist") else None
    except ValueError:  # ragged
        return None
    return array.astype(float) if array.dtype.kind in "fiu" and array.size else None


def _objects(entries: Any, count: int) -> np.ndarray:
    return np.full(count, None) if entries is None else np.fromiter(entries, object, count)
