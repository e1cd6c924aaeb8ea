"""A search rebuilt from a sheet's rows, whose order says nothing."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.algorithms import table
from jgpso.blackbox.engine.campaign import Campaign
from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space import points
from jgpso.blackbox.space.specification import Specification
from jgpso.sheet.cells import shortened

_HORIZON, _SPARE = 50, 20  # evaluations: without a budget the search plans for this many, or a doubling with room left
_ATTEMPTS = 10  # in one round, at points that turn out to be in the sheet
_SAMPLE = 4  # rows for each variable, up to which the points are meant to lie far apart


class Search:
    """`problem` holds the keywords of an `Optimizer`. It is ready to propose `count` points."""

    def __init__(
        self, spec: Specification, problem: dict[str, Any], done: Evaluations, awaited: np.ndarray, count: int
    ) -> None:
        self._spec, self._count, self._done = spec, count, done
        self._taken = [*done.xs, *awaited]
        self._has_budget, self._spread = "budget" in problem, problem.get("spread")
        budget = max(problem["budget"], len(self._taken)) if self._has_budget else _horizon(len(self._taken) + count)
        start = {key: problem.get(key) for key in ("x0", "known", "spread", "defaults")}
        self._campaign = Campaign(
            spec, budget, problem.get("seed", 0), problem.get("algorithm", table.DEFAULT), **start
        )
        self._awaited = awaited[_in_order(awaited)]

    def proposals(self) -> np.ndarray:
        """Fewer than were wanted only at the end of the budget, or of a small space."""
        self._hear(self._done.only(_in_order(np.hstack([self._done.xs, self._done.values]))))
        campaign, first, attempts = self._campaign, len(self._taken), _ATTEMPTS
        campaign.expect(self._awaited)
        while (lacking := first + self._count - len(self._taken)) and len(xs := campaign.more(1)):
            if attempts and campaign.room >= lacking and self._is_there(xs[0]):
                attempts -= 1
            else:
                self._taken.append(self._written(xs[0]))
        return np.array(self._taken[first:]).reshape(-1, len(self._spec.space.low))

    def result(self) -> OptimizeResult:
        """With the evaluations in the sheet's order, unless `proposals` came first."""
        if not self._campaign.ledger.count:
            self._hear(self._done)
        return self._campaign.result("" if self._has_budget else f"{len(self._done.xs)} evaluations are done.")

    def _hear(self, done: Evaluations) -> None:
        """Nothing tells jgpso's repeats from a person's replicates, so under noise all are data for the model."""
        self._campaign.tell(done, [None] * len(done.xs))

    def _is_there(self, x: np.ndarray) -> bool:
        """The first sample goes on from the number of rows. After one is deleted, it comes to a rounded one again."""
        space, taken = self._spec.space, np.array(self._taken)
        if not len(taken) or self._is_exact(x):
            return False
        if len(taken) < _SAMPLE * space.dim and not self._spread:
            return any(points.plainly(space, row, x[None])[0] for row in taken)
        return not self._spec.noise and self._has(next(shortened(space, x)))

    def _written(self, x: np.ndarray) -> np.ndarray:
        spec = self._spec
        usable = (
            s
            for s in shortened(spec.space, x)
            if not spec.constraints.violation(s) and (spec.noise or not self._has(s))
        )
        return x if self._is_exact(x) else next(usable, x)

    def _is_exact(self, x: np.ndarray) -> bool:
        """The user's own first point, or a repeat that the search wants under noise."""
        x0 = self._campaign.x0
        return (x0 is not None and x0.tobytes() == x.tobytes()) or (bool(self._spec.noise) and self._has(x))

    def _has(self, x: np.ndarray) -> bool:
        return any(x.tobytes() == other.tobytes() for other in (*self._taken, *self._campaign.known.xs))


def _horizon(rows: int) -> int:
    horizon = _HORIZON
    while horizon < rows + _SPARE:
        horizon *= 2
    return horizon


def _in_order(rows: np.ndarray) -> list[int]:
    """An order that sorting the sheet does not change."""
    return sorted(range(len(rows)), key=lambda row: rows[row].tobytes())
