"""A case of the benchmark: a task, with its budget and its score."""

import csv
import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jgpso.blackbox.space.variables import Choice
from jgpso.study.task import Task

DATA = Path(__file__).parents[1] / "data"
BEST_KNOWN = DATA / "best-known.csv"

Function = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Case:
    name: str
    task: Task
    budget: int
    score: Callable[[np.ndarray], float]  # the error of some feasible points, from their (n, objectives) exact values
    floor: float = 1e-8
    ceiling: float = np.inf

    @property
    def dim(self) -> int:
        return self.task.dim

    @property
    def noisy(self) -> bool:
        return self.task.kind.noisy

    def error(self, values: Any, tolerance: float = 0.0) -> float:
        """From rows of objectives, as they are minimised, and constraints. It is infinite if none is feasible."""
        objectives, constraints = np.split(np.atleast_2d(values), [self.task.kind.objectives], axis=1)
        feasible = np.isfinite(objectives).all(axis=1) & (constraints <= tolerance).all(axis=1)
        return float(self.score(objectives[feasible])) if feasible.any() else np.inf

    def clipped(self, errors: Any) -> Any:
        return np.clip(errors, self.floor, self.ceiling)


def on_cube(f: Function, reals: int, labels: tuple[int, ...] = (), **keywords: Any) -> Task:
    """Real variables lie in [0, 1] and come first. Each variable after them has so many labels."""
    return Task(f, [(0.0, 1.0)] * reals + [Choice(list(range(count))) for count in labels], **keywords)


def above(optimum: float, unit: float = 1.0) -> Callable[[np.ndarray], float]:
    return lambda values: (values.min() - optimum) / unit


def on_box(f: Function, lower: Any, upper: Any) -> Function:
    """A function of a box, as one of the unit cube."""
    lower, upper = np.asarray(lower, float), np.asarray(upper, float)
    return lambda u: f(lower + np.asarray(u) * (upper - lower))


def fixed_rng(name: str) -> np.random.Generator:
    """For the constants of a problem."""
    return np.random.default_rng(list(name.encode()))


@functools.cache
def best_known(name: str) -> float:
    """For problems whose optimum has no formula. `python -m experiments.peers.best_known` finds these."""
    with BEST_KNOWN.open(encoding="utf-8") as file:
        return {row["problem"]: float(row["value"]) for row in csv.DictReader(file)}[name]
