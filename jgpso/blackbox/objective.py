"""One call of the user's function. Workers import this file, so it imports nothing heavy."""

import math
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Outcome(NamedTuple):
    value: float
    error: str | None = None  # what f raised, if that was skipped


def call(f: Callable[..., Any], point: Any, args: tuple[Any, ...], skip: bool, token: str = "") -> Outcome:
    """`point` is a vector or keywords. A unique `token` keeps Dask from answering equal calls from its cache."""
    try:
        returned = f(*args, **point) if isinstance(point, dict) else f(np.array(point), *args)
    except Exception as error:
        if not skip:
            raise
        return failure(error)
    # A wrong type is a mistake in f, not a bad point, so it is never skipped.
    if (value := _real(returned)) is None:
        raise TypeError(f"f must return one real number; it returned {_described(returned)}")
    return Outcome(value)


def failure(error: BaseException) -> Outcome:
    return Outcome(math.nan, f"{type(error).__name__}: {error}"[:500])


def as_values(name: str, given: Any) -> np.ndarray:
    entries = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    values = [_real(entry) for entry in entries]
    if None in values:
        raise TypeError(f"{name} must hold one real number a point; got {_described(entries[values.index(None)])}")
    return np.array(values, float)


def _real(given: Any) -> float | None:
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), math.nan)
    try:
        # `item` also serves tensors that NumPy cannot read, such as those on a GPU.
        number = given.item() if hasattr(given, "item") else np.asarray(given).item()
        return None if isinstance(number, str | bytes | complex) else float(number)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError, RuntimeError):
        return None


def _described(given: Any) -> str:
    shape = getattr(given, "shape", ())
    return f"an array of shape {tuple(shape)}" if shape else reprlib.repr(given)
