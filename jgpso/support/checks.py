"""Refusals of bad input. Each names the argument and the value. This file imports no JAX."""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

MAX_SEED = 2**63 - 1


def one_of(what: str, given: Any, names: Iterable[str]) -> str:
    """The name that `given` spells, in any letter case. Anything else is refused with the nearest names."""
    spellings = {name.casefold(): name for name in names}
    if not isinstance(given, str):
        raise TypeError(f"{what} must be one of {', '.join(spellings.values())}; got {given!r}")
    wanted = given.strip().casefold()
    if wanted in spellings:
        return spellings[wanted]
    if nearest := difflib.get_close_matches(wanted, spellings, cutoff=0.5):
        raise ValueError(f"unknown {what} {given!r}; did you mean {' or '.join(spellings[n] for n in nearest)}?")
    raise ValueError(f"unknown {what} {given!r}; choose from {', '.join(spellings.values())}")


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`."""
    if _is_traced(value):
        raise TypeError(f"{name} sets a shape or a code path, so it cannot be traced; got {value!r}")
    scalar = value.item() if _is_array(value) and value.ndim == 0 else value
    if isinstance(scalar, bool) or not isinstance(scalar, numbers.Real) or not _is_whole(scalar):
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    return int(_within(name, int(scalar), low, high))  # type: ignore[call-overload]


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> Any:
    """`value` as a finite float from `low` to `high`. A traced scalar has no value to check, and passes."""
    is_scalar = value.ndim == 0 if _is_array(value) else isinstance(value, numbers.Real)
    if not is_scalar or isinstance(value, bool):
        raise TypeError(f"{name} must be one number; got {value!r}")
    if _is_traced(value):
        return value
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value!r}")
    return _within(name, float(value), low, high)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be true or false; got {value!r}")
    return bool(value)


def time_limit(timeout: Any) -> float:
    """In seconds, and infinite for None."""
    if timeout is None:
        return math.inf
    if (seconds := number("timeout", timeout)) <= 0:
        raise ValueError(f"timeout must be above 0 seconds; got {timeout!r}")
    return seconds


def _is_array(value: Any) -> bool:
    """Nothing is an array of JAX's until JAX has been imported."""
    return isinstance(value, (np.ndarray, getattr(sys.modules.get("jax"), "Array", ())))


def _is_traced(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("jax.core"), "Tracer", ()))


def _is_whole(value: numbers.Real) -> bool:
    return isinstance(value, numbers.Integral) or float(value).is_integer()


def _within(name: str, value: float, low: float, high: float) -> float:
    if value < low:
        raise ValueError(f"{name} must be at least {low}; got {value}")
    if value > high:
        raise ValueError(f"{name} must be at most {high}; got {value}")
    return value
