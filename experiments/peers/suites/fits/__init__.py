"""Least squares, in three regimes. The error is the excess sum of squares, as a share of the guess's.

NIST's files are read from the folder `nist` in the one that JGPSO_MEASURED names, and left out if they are missing.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path

from experiments.fits import nist
from experiments.peers.suites.case import Case, above
from experiments.peers.suites.fits import dynamics, rugged
from experiments.peers.suites.fits.fit import Fit
from jgpso.study.task import Task

SHORT, LONG, MANY = "4 (D + 1)", "10 (D + 1)", "30 D"
BUDGETS: dict[str, Callable[[int], int]] = {
    SHORT: lambda dim: 4 * (dim + 1),
    LONG: lambda dim: 10 * (dim + 1),
    MANY: lambda dim: 30 * dim,
}


def fits() -> list[Case]:
    """Each list has a multiple of three entries, so a model is held out from every start and budget, or from none."""
    guessed = [model.fit(guessed=True) for model in dynamics.MODELS] + _regressions()
    regimes = {MANY: [model.fit(guessed=False) for model in rugged.MODELS], SHORT: guessed, LONG: guessed}
    return [_case(fit, regime) for regime, chosen in regimes.items() for fit in chosen]


def regime(case: Case) -> str:
    return case.name.partition(", ")[2]


def seeds(case: Case) -> int:
    """From a guess, chance plays next to no part before a restart."""
    return 20 if regime(case) == MANY else 1


def _case(fit: Fit, regime: str) -> Case:
    guess = {} if fit.guess is None else {"x0": fit.guess}
    task = Task(fit.residuals, list(zip(fit.lower, fit.upper, strict=True)), residuals=True, **guess)
    return Case(f"{fit.name}, {regime}", task, BUDGETS[regime](task.dim), above(fit.optimum, fit.excess()))


def _regressions() -> list[Fit]:
    folder = os.environ.get("JGPSO_MEASURED")
    found = nist.regressions(Path(folder, "nist")) if folder else {}
    if len(found) < len(nist.MODELS):
        print("JGPSO_MEASURED lacks some of NIST's regressions, so all are left out", file=sys.stderr)
        return []
    return [
        Fit(f"{name}-start{start + 1}", each.residuals, *each.bounds, each.starts[start], each.sum_of_squares)
        for start in range(2)
        for name, each in found.items()
    ]
