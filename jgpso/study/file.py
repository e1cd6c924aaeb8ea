"""Study files. Everything is checked here, before anything runs."""

import collections
import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jgpso import loop
from jgpso.study.contenders import Contender, contenders
from jgpso.study.entries import Settings, keyed, listed, sizes
from jgpso.study.references import Modules
from jgpso.study.resolved import resolved
from jgpso.study.subjects import Subject, subjects
from jgpso.study.task import Task
from jgpso.study.toml import read_table
from jgpso.support import checks

DEFAULTS = {"dim": 10, "budget": 1000, "repeats": 51, "seed": 0}
_PER_VARIABLE = "budget_per_variable"


class Cell(NamedTuple):
    """All repeats of one algorithm on one problem at one budget: the unit of work and of storage."""

    contender: Contender
    subject: Subject
    budget: int
    repeats: int
    seed: int
    settings: Settings  # the algorithm's, as they are resolved for this problem and budget

    def record(self) -> dict[str, Any]:
        """What defines the cell, as it is stored."""
        contender = self.contender
        return {
            "algorithm": contender.label,
            "problem": self.subject.label,
            "dim": self.subject.problem.dim,
            "budget": self.budget,
            "repeats": self.repeats,
            "seed": self.seed,
            "algorithm_name": contender.name,
            "algorithm_settings": self.settings,
            "algorithm_chosen": contender.chosen,
            "algorithm_given": {key: contender.settings[key] for key in contender.chosen},
            "series": contender.series,
            "swept": contender.swept,
            **self.subject.record(),
        }


class Study(NamedTuple):
    contenders: list[Contender]
    subjects: list[Subject]
    dims: list[int]
    budgets: list[int]
    per_variable: bool  # whether the budgets are to be multiplied by each problem's dimension
    repeats: int
    seed: int
    modules: Modules

    def cells(self) -> Iterator[Cell]:
        """Problem by problem: slow and fast algorithms alternate, so the time left is soon known.

        It refuses a cell that cannot run.
        """
        known: dict[Any, Settings] = {}
        for subject in self.subjects:
            kind, dim = subject.searched()
            for budget, contender in itertools.product(self.budgets_of(subject), self.contenders):
                _, repeats = loop.check_size(budget, contender.repeats or self.repeats)
                if (shape := (contender.label, jax.tree.structure(kind), dim, budget)) not in known:
                    known[shape] = resolved(contender, kind, dim, budget)
                yield Cell(contender, subject, budget, repeats, self.seed, known[shape])

    def budgets_of(self, subject: Subject) -> list[int]:
        return subject.budgets or [each * (subject.problem.dim if self.per_variable else 1) for each in self.budgets]

    def record(self) -> dict[str, Any]:
        return {
            "algorithms": [contender.label for contender in self.contenders],
            "problems": list(dict.fromkeys(subject.label for subject in self.subjects)),
            "dim": self.dims,
            **({"budget": [], _PER_VARIABLE: self.budgets} if self.per_variable else {"budget": self.budgets}),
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
    given: dict[str, Any] = keyed("key", table, ["algorithms", "problems", *DEFAULTS, _PER_VARIABLE])
    for key in ("algorithms", "problems"):
        if key not in given:
            raise ValueError(f"the key {key!r} is missing")
    if (per_variable := _PER_VARIABLE in given) and "budget" in given:
        raise ValueError(f"give budget or {_PER_VARIABLE}, not both; got {given['budget']} and {given[_PER_VARIABLE]}")
    given = DEFAULTS | given
    dims, budgets = (sizes(key, given[key]) for key in ("dim", _PER_VARIABLE if per_variable else "budget"))
    study = Study(
        [each for entry in listed("algorithms", given["algorithms"]) for each in contenders(entry, modules)],
        [each for entry in listed("problems", given["problems"]) for each in subjects(entry, dims, modules)],
        dims,
        budgets,
        per_variable,
        checks.whole("repeats", given["repeats"]),
        checks.whole("seed", given["seed"], 0, checks.MAX_SEED),
        modules,
    )
    _check_distinct("algorithms", [(contender.label,) for contender in study.contenders])
    _check_distinct("problems", [(subject.label, subject.problem.dim) for subject in study.subjects])
    for subject in study.subjects:
        if isinstance(subject.problem, Task):
            subject.problem.check(study.budgets_of(subject)[0])
        else:
            subject.problem.check_precision()
    list(study.cells())
    return study


def _check_distinct(key: str, identities: list[tuple[Any, ...]]) -> None:
    for (label, *_), count in collections.Counter(identities).items():
        if count > 1:
            raise ValueError(f"{key} has the label {label!r} {count} times; give each its own label")
