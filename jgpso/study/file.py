"""Study files. Everything is checked here, before anything runs."""

import collections
import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jgpso import loop
from jgpso.study.contenders import Contender, contenders
from jgpso.study.entries import keyed, listed
from jgpso.study.references import Modules
from jgpso.study.subjects import Subject, subjects
from jgpso.study.toml import read_table
from jgpso.support import checks

DEFAULTS = {"dim": 10, "budget": 1000, "repeats": 51, "seed": 0}


class Cell(NamedTuple):
    """All repeats of one algorithm on one problem at one budget: the unit of work and of storage."""

    contender: Contender
    subject: Subject
    budget: int
    repeats: int
    seed: int

    def record(self) -> dict[str, Any]:
        """What defines the cell, as it is stored."""
        contender, problem = self.contender, self.subject.problem
        return {
            "algorithm": contender.label,
            "problem": self.subject.label,
            "dim": problem.dim,
            "budget": self.budget,
            "repeats": self.repeats,
            "seed": self.seed,
            "algorithm_name": contender.name,
            "algorithm_settings": contender.settings,
            "algorithm_chosen": contender.chosen,
            "series": contender.series,
            "swept": contender.swept,
            "problem_name": self.subject.name,
            "problem_settings": self.subject.settings,
            "lower": problem.box[0].tolist(),
            "upper": problem.box[1].tolist(),
            "optimum": np.unique(problem.optimum, axis=0).tolist() if np.ndim(problem.optimum) else problem.optimum,
            "kind": {
                "objectives": problem.kind.objectives,
                "constraints": problem.kind.constraints,
                "noisy": problem.kind.noisy,
                "truth": problem.truth is not None,
                "choices": problem.kind.choices,
            },
        }


class Study(NamedTuple):
    contenders: list[Contender]
    subjects: list[Subject]
    dims: list[int]
    budgets: list[int]
    repeats: int
    seed: int
    modules: Modules

    def cells(self) -> Iterator[Cell]:
        """Problem by problem: slow and fast algorithms alternate, so the time left is soon known."""
        for subject, budget, contender in itertools.product(self.subjects, self.budgets, self.contenders):
            yield Cell(contender, subject, budget, contender.repeats or self.repeats, self.seed)

    def record(self) -> dict[str, Any]:
        return {
            "algorithms": [contender.label for contender in self.contenders],
            "problems": list(dict.fromkeys(subject.label for subject in self.subjects)),
            "dim": self.dims,
            "budget": self.budgets,
            "repeats": self.repeats,
            "seed": self.seed,
        }


Source = str | os.PathLike[str] | Mapping[str, Any]


@contextlib.contextmanager
def opened(source: Source) -> Iterator[Study]:
    """The study in a TOML file, or in a dict with the same keys, with its own modules in place."""
    if isinstance(source, Mapping):
        table, folder, prefix = source, Path.cwd(), None
    else:
        table, folder, prefix = read_table(source, "study file"), Path(source).parent, f"{Path(source)}: "
    with Modules(folder) as modules:
        try:
            study = _parse(table, modules)
        except (ValueError, TypeError) as error:
            if prefix is None:
                raise
            raise ValueError(f"{prefix}{error}") from error
        yield study


def read(source: Source) -> Study:
    with opened(source) as study:
        return study


def _parse(table: Mapping[str, Any], modules: Modules) -> Study:
    given: dict[str, Any] = DEFAULTS | keyed("key", table, ["algorithms", "problems", *DEFAULTS])
    for key in ("algorithms", "problems"):
        if key not in given:
            raise ValueError(f"the key {key!r} is missing")
    dims, budgets = (list(dict.fromkeys(checks.whole(k, v) for v in listed(k, given[k]))) for k in ("dim", "budget"))
    study = Study(
        [each for entry in listed("algorithms", given["algorithms"]) for each in contenders(entry, modules)],
        [each for entry in listed("problems", given["problems"]) for each in subjects(entry, dims, modules)],
        dims,
        budgets,
        checks.whole("repeats", given["repeats"]),
        checks.whole("seed", given["seed"], 0, checks.MAX_SEED),
        modules,
    )
    _check_distinct("algorithms", [(contender.label,) for contender in study.contenders])
    _check_distinct("problems", [(subject.label, subject.problem.dim) for subject in study.subjects])
    for cell in study.cells():
        loop.check_size(cell.budget, cell.repeats)
        loop.prepared(cell.contender.algorithm, cell.subject.problem, cell.budget)
    return study


def _check_distinct(key: str, identities: list[tuple[Any, ...]]) -> None:
    for (label, *_), count in collections.Counter(identities).items():
        if count > 1:
            raise ValueError(f"{key} has the label {label!r} {count} times; give each its own label")
