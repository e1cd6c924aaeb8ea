"""One search with its budget: it turns proposals into points that may be evaluated, and values into a result."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso import loop
from jgpso.algorithms import protocol
from jgpso.algorithms.base import Algorithm
from jgpso.blackbox.engine import best, results
from jgpso.blackbox.engine.ledger import Ledger
from jgpso.blackbox.engine.novelty import Novelty
from jgpso.blackbox.engine.proposer import Origin, Proposal, Proposer, Source
from jgpso.blackbox.engine.repeats import Repeats
from jgpso.blackbox.engine.search import Search
from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space import points
from jgpso.blackbox.space.cheap.repair import Repair
from jgpso.blackbox.space.specification import Specification
from jgpso.blackbox.storage.known import read_known
from jgpso.support import checks
from jgpso.support.warning import warn


class Campaign:
    """`Optimizer` and `minimize` are both thin layers on this. Past the constructor it takes checked arrays."""

    def __init__(
        self, spec: Specification, budget: Any, seed: Any, algorithm: Algorithm | str, x0: Any, known: Any
    ) -> None:
        self.spec, region = spec, spec.region
        self.budget = checks.whole("budget", budget, 1, loop.MAX_BUDGET)
        self.seed = checks.whole("seed", seed, 0, checks.MAX_SEED)
        self.x0, self.known = None if x0 is None else points.read_one(spec.space, "x0", x0), read_known(spec, known)
        search = Search(algorithm, spec.kind(with_cheap=True), region.cube.dim, self.budget, self.seed)
        self._proposer = Proposer(search, spec.outputs.objectives)
        self.ledger, self.batches = Ledger(spec.space, len(spec.outputs.names)), 0
        self.eligible_known = self.known.only(self.known.breach == 0)

        hints = [*([] if self.x0 is None else [region.towards(self.x0)]), *region.to_unit(self.eligible_known.xs)]
        self._repair = Repair(region, self.seed, hints)
        self._novelty = Novelty(region, self._repair)
        if self.x0 is not None and spec.constraints.violation(self.x0) > 0:
            given, self.x0 = self.x0, region.from_unit(self._repair.nearest(hints[0]))
            warn(f"x0 {given.tolist()} breaks constraints; it was moved to {self.x0.tolist()}")

        self._judge = best.Judge(spec, self.budget + len(self.eligible_known.xs))
        self._repeats = Repeats(self.budget if spec.noise and spec.outputs.objectives == 1 else 0)
        self._until = self.budget  # where the next or the present series of repeats ends
        guides = self.known.only(spec.in_cube(self.known))
        self._guides = len(guides.xs)
        self._hear(guides, [Origin()] * self._guides, are_new=False)

    def awaited(self) -> np.ndarray:
        """The points that lack a value, as far as the budget goes."""
        return self.ledger.oldest_awaited(self.budget - self.ledger.count)

    @property
    def room(self) -> int:
        """How many more points the search may have. Under noise, some of the budget is kept from it."""
        return (self._until - self.repeats if self.repeats else self.budget) - self.ledger.rows

    @property
    def repeats(self) -> int:
        """How often the recommended point is to be measured for the result."""
        return 0 if self._repeats.exact else self._repeats.reserved

    @property
    def measured(self) -> bool:
        """Whether those repeats are all in."""
        return not self.repeats or self.ledger.count >= self._until

    @property
    def finished(self) -> bool:
        return self.ledger.count >= self.budget or (self._exhausted and not self.ledger.awaited)

    def batch(self) -> np.ndarray:
        """The awaited points, or if there are none, a new batch."""
        if not self.ledger.awaited and not self.finished:
            self.batches += 1
            if self._repeating():  # one at a time while f may still turn out to be exact
                for _ in range(self._until - self.ledger.rows if self._repeats.differed else 1):
                    self._repeat()
            else:
                for proposal in self._proposer.batch(self.room):
                    self._hand_out(proposal)
        return self.awaited()

    def more(self, count: int) -> np.ndarray:
        """New points, whatever is awaited."""
        first = self.ledger.rows
        while self.ledger.rows < min(first + count, self.budget) and not self._exhausted:
            if self._repeating():
                self._repeat()
            else:
                self._hand_out(self._proposer.one(self._guides + self.ledger.rows, self._newest_awaited))
        self.batches += self.ledger.rows > first
        return self.ledger.at(list(range(first, self.ledger.rows))).xs

    def expect(self, xs: np.ndarray) -> None:
        """Await points that were not proposed here."""
        for x in xs:
            self.ledger.expect(x, Origin())
            self._novelty.add(x)

    def tell(self, told: Evaluations, rows: list[int | None]) -> list[int]:
        """`rows` are the awaited rows that the points answer, or None. Returns the rows that they now have."""
        taken = [self.ledger.expect(x, Origin()) if row is None else row for x, row in zip(told.xs, rows, strict=True)]
        self._hear(told, [self.ledger.answer(row, told.only(i)) for i, row in enumerate(taken)])
        return taken

    def resume(self, told: Evaluations) -> list[int]:
        """Take in a run's evaluations without retracing its path. Its last ones may be repeats of its choice."""
        split = self.budget - self._repeats.reserved
        if len(told.xs) <= split:
            split = len(told.xs) - self._repeats.at_the_end_of(told.xs)
        search, last = told.only(slice(split)), told.only(slice(split, None))
        rows = self.tell(search, [None] * len(search.xs))
        if 0 < len(last.xs) <= self._repeats.reserved and self._repeats.has_heard(last.xs[0]):
            self.measure()
            self._repeats.point = last.xs[0]
            rows += self.tell(last.only(slice(1)), [None])
            self._repeats.settle()
            last = last.only(slice(1, None))
        return rows + self.tell(last, [None] * len(last.xs))

    def measure(self) -> None:
        """Let the repeats come next, and not only at the end of the budget."""
        self._until = min(self._until, self.ledger.rows + self._repeats.reserved)

    def search_on(self) -> None:
        """After repeats that did not end the run. If the last ones are due already, they go to the same point."""
        self._until = self.budget
        if self.room > 0:
            self._repeats.forget_point()

    def searched(self, rows: list[int]) -> list[int]:
        """These rows, without the repeats."""
        return [row for row in rows if row < self._until - self.repeats] if self.repeats else rows

    def best(self, warm: bool = False) -> best.Best:
        repeats, candidates = self._repeats, self.eligible_known.then(self.ledger.told())
        if not self._noisy:
            return best.as_seen(self.spec, candidates)
        if repeats.point is not None and len(repeats.measured) > 1:
            return best.as_measured(self.spec, repeats.point, repeats.measured, candidates)
        return self._judge.best(candidates, warm)

    def result(self) -> OptimizeResult:
        if self.ledger.count >= self.budget:
            ending = "The budget is spent."
        elif self.finished:
            which = "that could be found to meet the constraints" if self.spec.constraints else "in the bounds"
            ending = f"Every point {which} has been evaluated."
        else:
            ending = f"{self.ledger.count} of {self.budget} evaluations are done."
        return results.assembled(self.spec, self.best(), self.ledger.told(), self.batches, ending)

    @property
    def _noisy(self) -> bool:
        return bool(self.spec.noise) and not self._repeats.exact

    @property
    def _exhausted(self) -> bool:
        return self._novelty.exhausted and not self._noisy

    def _hear(self, told: Evaluations, origins: list[Origin], are_new: bool = True) -> None:
        for x, values in zip(told.xs, told.values, strict=True):
            self._novelty.add(x)
            if self.spec.noise:
                self._repeats.hear(x, values, counted=are_new)
        in_cube = self.spec.in_cube(told)
        for unit, value, origin, placed in zip(*self.spec.for_algorithm(told), origins, in_cube, strict=True):
            if placed or origin.source is not Source.ELSEWHERE:  # the algorithm waits for what it has asked
                self._proposer.hear(unit, value, origin)

    def _hand_out(self, proposal: Proposal) -> None:
        region, (unit, origin) = self.spec.region, proposal
        rng = np.random.default_rng([self.seed, origin.iteration, origin.slot])
        if self.x0 is not None and self.x0 not in self._novelty:
            x = self.x0
        elif origin.source is not Source.DESIGN:
            x = region.from_unit(self._repair.nearest(unit))
        elif (x := region.from_unit(unit)) in self._novelty or not region.admits(unit):
            x = region.from_unit(self._repair.scattered(rng))  # the nearest points would crowd the boundary
        if (fresh := x if self._noisy else self._novelty.fresh(x, rng)) is not None:
            self.ledger.expect(fresh, origin)
            self._novelty.add(fresh)

    def _repeating(self) -> bool:
        """Whether the next point is the recommended one again. That is chosen here, once."""
        repeats = self._repeats
        repeats.settle()
        if self.room <= 0 and repeats.point is None:
            too_little_is_known = 4 * len(self.ledger.awaited) > self.ledger.count
            if too_little_is_known or (chosen := self.best()).violation > 0:
                repeats.reserved = 0
            else:
                repeats.point = chosen.xs[0]
        return self.room <= 0

    def _repeat(self) -> None:
        assert self._repeats.point is not None
        self.ledger.expect(self._repeats.point, Origin())

    def _newest_awaited(self) -> np.ndarray:
        return self.spec.region.to_unit(self.ledger.newest_awaited(protocol.AWAITED))
