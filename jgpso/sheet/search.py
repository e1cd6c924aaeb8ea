"""A search rebuilt from a sheet's rows, whose order says nothing."""

import numpy as np

from jgpso.blackbox.engine.best import Best
from jgpso.blackbox.engine.campaign import Campaign
from jgpso.blackbox.engine.results import Result
from jgpso.blackbox.space import points
from jgpso.blackbox.space.description import Description
from jgpso.job.file import Plan
from jgpso.sheet.cells import shortened
from jgpso.sheet.rows import Rows

_HORIZON, _SPARE = 50, 20  # evaluations: without a budget the search plans for this many, or a doubling with room left
_ATTEMPTS = 10  # in one round, at points that turn out to be in the sheet
_SAMPLE = 4  # rows for each variable, up to which the points are meant to lie far apart


class Search:
    """It is ready to propose `count` points. Under noise every row is data for the model, and none is a repeat."""

    def __init__(self, problem: Description, plan: Plan, rows: Rows, count: int) -> None:
        self._problem, self._count, self._rows, self._has_budget = problem, count, rows, plan.budget is not None
        self._taken = [*rows.done.xs, *rows.awaited]
        budget = max(plan.budget, len(self._taken)) if plan.budget else _horizon(len(self._taken) + count)
        self._campaign = Campaign(problem, budget, plan.seed, plan.algorithm, looks_ahead=False)  # no f runs meanwhile

    def proposals(self) -> np.ndarray:
        """Fewer than were wanted only at the end of the budget, or of a small space."""
        campaign, first, attempts = self._campaign, len(self._taken), _ATTEMPTS
        done, awaited = self._rows.done, self._rows.awaited
        campaign.tell(done.only(_in_order(np.hstack([done.xs, done.values]))), [None] * len(done.xs))
        campaign.expect(awaited[_in_order(awaited)])
        while (lacking := first + self._count - len(self._taken)) and len(xs := campaign.more(1)):
            if attempts and campaign.room >= lacking and self._is_there(xs[0]):
                attempts -= 1
            else:
                self._taken.append(self._written(xs[0]))
        return np.array(self._taken[first:]).reshape(-1, len(self._problem.space.low))

    def best(self) -> Best:
        """After `proposals`, with the warnings that a result would give."""
        monitor = self._campaign.monitor
        monitor.contradictions.check_known(monitor.known, self._campaign.ledger.told())
        self._campaign.warn_of_failed_fits()
        return self._campaign.best()

    def result(self) -> Result:
        """In place of `proposals`. The evaluations are in the sheet's order."""
        self._campaign.tell(done := self._rows.done, [None] * len(done.xs))
        return self._campaign.result("" if self._has_budget else f"{len(done.xs)} evaluations are done.")

    def _is_there(self, x: np.ndarray) -> bool:
        """The first sample goes on from the number of rows. After one is deleted, it comes to a rounded one again."""
        space, taken = self._problem.space, np.array(self._taken)
        if not len(taken) or self._is_exact(x):
            return False
        if len(taken) < _SAMPLE * space.dim and not self._problem.spread:
            return any(points.plainly(space, row, x[None])[0] for row in taken)
        return not self._problem.noise and self._has(next(shortened(space, x)))

    def _written(self, x: np.ndarray) -> np.ndarray:
        problem = self._problem
        feasible = (short for short in shortened(problem.space, x) if not problem.constraints.violation(short))
        usable = (short for short in feasible if problem.noise or not self._has(short))
        return x if self._is_exact(x) else next(usable, x)

    def _is_exact(self, x: np.ndarray) -> bool:
        """The user's own first point, or a repeat that the search wants under noise."""
        x0 = self._campaign.x0
        return (x0 is not None and x0.tobytes() == x.tobytes()) or (bool(self._problem.noise) and self._has(x))

    def _has(self, x: np.ndarray) -> bool:
        return any(x.tobytes() == other.tobytes() for other in (*self._taken, *self._campaign.monitor.known.xs))


def _horizon(rows: int) -> int:
    horizon = _HORIZON
    while horizon < rows + _SPARE:
        horizon *= 2
    return horizon


def _in_order(rows: np.ndarray) -> list[int]:
    """An order that sorting the sheet does not change."""
    return sorted(range(len(rows)), key=lambda row: rows[row].tobytes())
