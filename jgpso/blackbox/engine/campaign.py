"""One search with its budget: it turns proposals into points that may be evaluated, and values into a result."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.algorithms import protocol
from jgpso.algorithms.base import Algorithm
from jgpso.algorithms.names import resolve
from jgpso.blackbox.engine import best, results
from jgpso.blackbox.engine.contradictions import Contradictions
from jgpso.blackbox.engine.gaps import Gaps
from jgpso.blackbox.engine.ledger import Ledger
from jgpso.blackbox.engine.misfits import warn_of_misfits
from jgpso.blackbox.engine.novelty import Novelty
from jgpso.blackbox.engine.once import Once
from jgpso.blackbox.engine.proposer import Origin, Proposal, Proposer, Source
from jgpso.blackbox.engine.repeats import Repeats
from jgpso.blackbox.engine.search import Guess, Search
from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space import points
from jgpso.blackbox.space.cheap.repair import Repair
from jgpso.blackbox.space.specification import Specification
from jgpso.blackbox.storage.known import read_known
from jgpso.models import failures
from jgpso.support import checks
from jgpso.support.limits import MAX_BUDGET
from jgpso.support.warning import warn

_SPREAD_OF_A_FIT = 0.1


class Campaign:
    """`Optimizer` and `minimize` are both thin layers on this. Past the constructor it takes checked arrays."""

    def __init__(
        self,
        spec: Specification,
        budget: Any,
        seed: Any,
        algorithm: Algorithm | str,
        x0: Any = None,
        known: Any = None,
        spread: Any = None,
        defaults: Any = None,
    ) -> None:
        self.spec, region = spec, spec.region
        self.budget = checks.whole("budget", budget, 1, MAX_BUDGET)
        self.seed = checks.whole("seed", seed, 0, checks.MAX_SEED)
        self.x0 = None if x0 is None else points.read_one(spec.space, "x0", x0)
        self.spread = _checked_spread(spread, x0)
        self.known = spec.checked(known) if isinstance(known, Evaluations) else read_known(spec, known, defaults)
        search = Search(algorithm, spec, self.budget, self.seed, len(self.known.xs))
        self._search, self._proposer = search, Proposer(search, spec)
        self.ledger, self.batches = Ledger(spec.space, len(spec.outputs.names)), 0
        self.check(self.known, "known")
        self._gaps, self._once = Gaps(), Once()
        self._gaps.hear(self.known)
        self.known, self._known_guide = self._gaps.screened(self.known), spec.can_guide(self.known)
        guides = self.known.only(self._known_guide)
        warn_of_misfits(spec, self.known, "known")
        self._contradictions = Contradictions(spec, self.known)
        if search.hears_residuals:
            guides = self._without_bare_sums(guides)

        hints = [*([] if self.x0 is None else [region.towards(self.x0)]), *region.to_unit(self.eligible_known.xs)]
        self._repair = Repair(region, self.seed, hints)
        self._novelty = Novelty(region, self._repair)
        if self.x0 is not None and spec.constraints.violation(self.x0) > 0:
            given, self.x0 = self.x0, region.from_unit(self._repair.nearest(hints[0]))
            warn(f"x0 {given.tolist()} breaks constraints; it was moved to {self.x0.tolist()}")
        if self.x0 is not None and (self.spread or spec.outputs.residuals):
            search.guess = Guess(region.to_unit(self.x0), self.spread or _SPREAD_OF_A_FIT)
        self._starts_near = search.guess is not None

        self._estimator = best.Estimator(spec, self.budget + len(self.eligible_known.xs), resolve(algorithm))
        self._repeats = Repeats(self.budget if spec.noise and spec.outputs.objectives == 1 else 0)
        self._until = self.budget  # where the next or the present series of repeats ends
        self._guides = len(guides.xs)
        self._hear(guides, [Origin()] * self._guides, are_new=False)

    def awaited(self) -> np.ndarray:
        """The points that lack a value, as far as the budget goes."""
        return self.ledger.oldest_awaited(self.budget - self.ledger.count)

    @property
    def eligible_known(self) -> Evaluations:
        """Those that can be the result."""
        return self.known.only(self.known.breach == 0)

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

    def check(self, told: Evaluations, source: str) -> None:
        """The first residuals fix their number. Nothing else changes, so a refusal loses no earlier evaluation."""
        if not self.spec.outputs.residuals or not (counts := [r.size for r in told.residuals if r is not None]):
            return
        expected = self._proposer.residual_count or counts[0]
        for count in (count for count in counts if count != expected):
            raise ValueError(f"{source} must give one number of residuals; got {count}, after {expected} before")
        if self._proposer.residual_count is None:
            self._proposer.expect_residuals(expected)

    def tell(self, told: Evaluations, rows: list[int | None]) -> list[int]:
        """`rows` are the awaited rows that the points answer, or None. Returns the rows that they now have."""
        self.check(told, "values")
        told = self._screened(told) if self.spec.outputs.residuals else told
        taken = [self.ledger.expect(x, Origin()) if row is None else row for x, row in zip(told.xs, rows, strict=True)]
        self._hear(told, [self.ledger.answer(row, told.only(slice(i, i + 1))) for i, row in enumerate(taken)])
        self._contradictions.check_repeats(told)
        if (remark := self._gaps.remark()) and self.ledger.count >= min(self._proposer.design_size, self.budget):
            self._once.warn("gaps", remark)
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
        if repeats.point is None or len(repeats.measured) < 2:
            return self._estimator.best(candidates, warm)
        measured = best.as_measured(self.spec, repeats.point, repeats.measured, candidates)
        if not repeats.mostly_failed:
            return measured
        modelled = self._estimator.best(candidates, warm)  # which holds those failures against the point
        return measured if modelled.xs.tobytes() == measured.xs.tobytes() else modelled

    def result(self, ending: str = "", deviations: bool = True) -> OptimizeResult:
        """`ending` says why the run was ended early. A fit's `deviations` take too long to give after every batch."""
        spec, chosen, told = self.spec, self.best(), self.ledger.told()
        result = results.assembled(spec, chosen, told, self.batches)
        sentences = [ending or (result.success and self._progress()), result.message, self._gaps.remark()]
        if self._noisy:
            sentences += results.noise_remarks(spec, chosen, told, self._repeats)
        if self._noisy and self._repeats.given_up and result.success:
            sentences.append("No point was ready to be repeated, so fun and fun_sd come from the model.")
        if self._known_guide.any():
            self._contradictions.check_known(self.known, told)
            sentences.append(results.known_remark(chosen, told) if result.success else "")
            result.update(known=results.of_known(spec, self.known.only(self._known_guide)))
        if spec.outputs.residuals:
            result.update(results.of_a_fit(spec, chosen, self.known.then(told), deviations))
        if "x_sd" in result and (ending or self.finished) and (remark := results.width_remark(spec, result, self.x0)):
            self._once.warn("width", remark)
            sentences.append(remark)
        if (ending or self.finished) and (remark := failures.remark(self._search.failed_fits, self._search.iteration)):
            self._once.warn("fits", remark)
            sentences.append(remark)
        result.message = " ".join(filter(None, sentences))
        return result

    def _progress(self) -> str:
        if self.ledger.count >= self.budget:
            return "The budget is spent."
        if self.finished:
            which = "that could be found to meet the constraints" if self.spec.constraints else "in the bounds"
            return f"Every point {which} has been evaluated."
        return f"{self.ledger.count} of {self.budget} evaluations are done."

    @property
    def _noisy(self) -> bool:
        return bool(self.spec.noise) and not self._repeats.exact

    @property
    def _exhausted(self) -> bool:
        return self._novelty.exhausted and not self._noisy

    def _hear(self, told: Evaluations, origins: list[Origin], are_new: bool = True) -> None:
        for x, values in zip(told.xs, self.spec.outputs.judged(told.values), strict=True):
            self._novelty.add(x)
            if self.spec.noise:
                self._repeats.hear(x, values, counted=are_new)
        for i, (origin, is_near) in enumerate(zip(origins, self.spec.can_guide(told), strict=True)):
            if is_near or origin.source is not Source.ELSEWHERE:  # the algorithm waits for what it has asked
                self._proposer.hear(told.only(slice(i, i + 1)), origin)

    def _screened(self, told: Evaluations) -> Evaluations:
        if self._gaps.hear(told):
            self.ledger.revise(self._gaps.screened)
            self.known = self._gaps.screened(self.known)
            self._proposer.revise(self._gaps.screened)
        return self._gaps.screened(told)

    def _without_bare_sums(self, guides: Evaluations) -> Evaluations:
        """A model of residuals learns nothing from their sum. The best such point makes a good guess, though."""
        is_bare = np.isfinite(guides.values[:, 0]) & ~guides.has_residuals
        if not is_bare.any():
            return guides
        eligible = guides.only(is_bare & (guides.breach == 0))
        if is_guess := self.x0 is None and len(eligible.xs) > 0:
            self.x0 = eligible.xs[np.argmin(eligible.values[:, 0])]
        warn(
            f"{is_bare.sum()} of {len(self.known.xs)} points in known have a sum of squares but no residuals, so the "
            f"model cannot learn from them{'; the best is evaluated again, as x0' if is_guess else ''}. "
            "To keep residuals, pass the journal of a run with residuals=True"
        )
        return guides.only(~is_bare)

    def _hand_out(self, proposal: Proposal) -> None:
        region, (unit, origin) = self.spec.region, proposal
        rng = np.random.default_rng([self.seed, origin.iteration, origin.slot])
        if self.x0 is not None and self.x0 not in self._novelty:
            x = self.x0
        elif origin.source is not Source.DESIGN or (self._starts_near and origin.slot < self._proposer.design_size):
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
                repeats.give_up()
            else:
                repeats.point = chosen.xs[0]
        return self.room <= 0

    def _repeat(self) -> None:
        assert self._repeats.point is not None
        self.ledger.expect(self._repeats.point, Origin())

    def _newest_awaited(self) -> np.ndarray:
        return self.spec.region.to_unit(self.ledger.newest_awaited(protocol.AWAITED))


def _checked_spread(spread: Any, x0: Any) -> float | None:
    if spread is None:
        return None
    if x0 is None:
        raise ValueError(f"spread says how near x0 the search starts, so it needs x0; got spread={spread!r} alone")
    if not 0 < (share := checks.number("spread", spread)) <= 1:
        raise ValueError(f"spread must be a share of each range, above 0 and at most 1; got {spread!r}")
    return share
