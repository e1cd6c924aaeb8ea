"""Warnings about cheap constraints that are valid, but seldom mean what their author had in mind."""

import reprlib
from collections.abc import Callable

import numpy as np

from jgpso.blackbox.space.box import Space
from jgpso.blackbox.space.variables import Choice, Variable
from jgpso.support.warning import warn

_SAMPLES, _SAMPLES_FOR_LABELS = 64, 8
_CONVINCING = 4  # samples that all give NaN

Function = Callable[[np.ndarray], np.ndarray]


def samples(space: Space) -> np.ndarray:
    return space.from_unit(np.random.default_rng(0).random((_SAMPLES, space.dim)))


def check_matrix(space: Space, name: str, matrix: np.ndarray) -> None:
    _warn_of_indices(space, name, [i for i in _choices_of_numbers(space) if matrix[:, i].any()])


def check_function(space: Space, name: str, function: Function, inequalities: np.ndarray) -> None:
    """What a function uses shows only in its values. `inequalities` marks those that are not equalities."""
    if not (choices := _choices_of_numbers(space)) and not space.is_conditional.any():
        return
    xs = samples(space)
    with np.errstate(all="ignore"):
        _warn_of_indices(space, name, [i for i in choices if _responds(space, function, xs, i)])
        lacks_value = np.array([np.isnan(function(x)[inequalities]).any() for x in xs])
    inactive = np.isnan(xs)
    always = (inactive.sum(axis=0) >= _CONVINCING) & ~inactive[~lacks_value].any(axis=0)
    if names := [space.columns[i] for i in np.flatnonzero(always)]:
        warn(
            f"{name} returns NaN, which counts as broken, wherever one of {len(names)} variables is inactive: "
            f"{reprlib.repr(names)}. No such point is evaluated. Let it handle NaN, or give a LinearConstraint"
        )


def _choices_of_numbers(space: Space) -> list[int]:
    return [i for i, variable in enumerate(space.variables) if _has_numbers(variable)]


def _has_numbers(variable: Variable) -> bool:
    """Whether a label is a number that its index could be mistaken for."""
    labels = variable.labels if isinstance(variable, Choice) else ()
    return any(type(label) in (int, float) and label != index for index, label in enumerate(labels))


def _responds(space: Space, function: Function, xs: np.ndarray, choice: int) -> bool:
    """Whether another label changes the value. One that changes which variables are active proves nothing."""
    for x in xs[~np.isnan(xs[:, choice])][:_SAMPLES_FOR_LABELS]:
        other = x.copy()
        other[choice] = (x[choice] + 1) % (space.high[choice] + 1)
        if space.holds(other) and not np.array_equal(function(x), function(other), equal_nan=True):
            return True
    return False


def _warn_of_indices(space: Space, name: str, choices: list[int]) -> None:
    if choices:
        names = [space.columns[i] for i in choices]
        warn(
            f"{name} sees the index of a label, not the number, for each Choice of numbers that it uses "
            f"({len(names)}: {reprlib.repr(names)}). For the number itself, use jgpso.Levels"
        )
