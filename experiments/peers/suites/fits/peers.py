"""DFO-LS and SciPy's `least_squares` on the unit cube, with the options that did best on the problems for tuning.

Without a guess both gain much from a loose tolerance, which leaves more of the budget for restarts.
"""

import contextlib
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import optimize

from jgpso.study.outside import CountedTask


def dfo_ls(task: CountedTask, rng: Generator) -> None:
    import dfols

    cube, shortest = (np.zeros(task.dim), np.ones(task.dim)), 1e-3 if task.x0 is None else 1e-8
    with contextlib.suppress(np.linalg.LinAlgError):
        options = {"rhobeg": 0.1, "rhoend": shortest, "maxfun": 10**6, "do_logging": False}
        dfols.solve(_residuals(task), _start(task, rng), bounds=cube, **options)


def least_squares(task: CountedTask, rng: Generator) -> None:
    options = {"ftol": 0.01} if task.x0 is None else {"method": "dogbox"}
    with contextlib.suppress(ValueError):  # it refuses residuals that are not finite
        optimize.least_squares(_residuals(task), _start(task, rng), bounds=(0, 1), **options)


def _start(task: CountedTask, rng: Generator) -> np.ndarray:
    if task.x0 is None or len(task.evaluations()[0]):
        return rng.uniform(0.15, 0.85, task.dim)
    return (task.x0 - task.lower) / (task.upper - task.lower)


def _residuals(task: CountedTask) -> Callable[[np.ndarray], np.ndarray]:
    """A repeat costs no budget."""
    seen: dict[bytes, np.ndarray] = {}

    def residuals(u: np.ndarray) -> np.ndarray:
        if (key := u.tobytes()) not in seen:
            seen[key] = task.residuals(task.from_unit(u))
        return seen[key].copy()

    return residuals
