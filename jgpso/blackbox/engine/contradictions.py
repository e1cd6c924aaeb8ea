"""Values that cannot all be those of one exact function."""

import numpy as np

from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space import points
from jgpso.blackbox.space.description import Description
from jgpso.recommend.rule import best_row
from jgpso.support.warning import warn

_ROUNDING = 1e-5  # of a value that went through float32 or a text file
_BESIDE = 3  # new points, of which most must contradict a known one
_MOST_NEIGHBOURS = 100
_CONTRAST = 5.0  # times as rough as any two values of one run there
_CLOSEST, _CLOSEST_UNDER_NOISE = 1e-12, 0.3  # of each range. Nearer points need not agree any better.


class Contradictions:
    """Each kind gets one warning."""

    def __init__(self, problem: Description, known: Evaluations) -> None:
        self._problem, self._has_known = problem, len(known.xs) > 0
        self._checks_known = self._has_known
        self._first: dict[bytes, np.ndarray] = {}  # the first outputs at each point
        self._checks_repeats = not problem.noise
        self.check_repeats(known)

    def check_repeats(self, told: Evaluations) -> None:
        """Without `noise`, the luckiest of a point's values would pass for its true one."""
        if not self._checks_repeats:
            return
        outputs, differing = self._problem.outputs, {}
        told = self._usable(told)
        for x, values in zip(told.xs, outputs.judged(told.values), strict=True):
            first = self._first.setdefault(x.tobytes(), values)
            if first is not values and (columns := np.flatnonzero(~np.isclose(values, first, _ROUNDING, 0))).size:
                i = columns[0]
                differing[x.tobytes()] = x, f"{outputs.names[i]} was {first[i]:.6g} and {values[i]:.6g}"
        if differing:
            self._checks_repeats, (x, values) = False, next(iter(differing.values()))
            remedy = "A fit needs an f that does not vary" if outputs.residuals else "If f varies, set noise to true"
            warn(
                f"repeats differ at {len(differing)} of {len(self._first)} points: {values} at "
                f"{self._problem.space.keywords(x)}. The luckiest value is taken for the true one. {remedy}"
                + "; if it has changed, leave the earlier evaluations out of known"
                * self._has_known
            )

    def check_known(self, known: Evaluations, told: Evaluations) -> None:
        """At the best known point of each objective, since that can be the result, and draws the search."""
        if not self._checks_known:
            return
        known, told, problem = self._usable(known), self._usable(told), self._problem
        if not len(known.xs) or len(told.xs) <= _BESIDE:
            return
        scores = problem.scores(known)
        for column, name in enumerate(problem.outputs.directions):
            best = known.only([best_row(scores[:, column], scores[:, -1])])
            old, new = (self._nearest(each, best.xs) for each in (known, told))
            usual = max(self._roughness(each, each, column).max() for each in (old, new))
            contradicts = self._roughness(best, new, column)[0] > _CONTRAST * usual
            if 2 * contradicts[:_BESIDE].sum() > _BESIDE:
                self._checks_known = False
                warn(
                    f"{contradicts.sum()} new values contradict known: {name} was {best.values[0, column]:.6g} at "
                    f"{problem.space.keywords(best.xs[0])}, and is {new.values[contradicts.argmax(), column]:.6g} "
                    "beside it now. If f has changed, leave the earlier evaluations out of known"
                )
                return

    def _usable(self, evaluations: Evaluations) -> Evaluations:
        return evaluations.only((evaluations.breach == 0) & ~self._problem.outputs.failed(evaluations.values))

    def _nearest(self, evaluations: Evaluations, x: np.ndarray) -> Evaluations:
        """Enough to lie on every side of x."""
        order = np.argsort(self._distances(x, evaluations.xs)[0], kind="stable")
        return evaluations.only(order[: min(4 * self._problem.space.dim + 4, _MOST_NEIGHBOURS)])

    def _roughness(self, these: Evaluations, those: Evaluations, column: int) -> np.ndarray:
        """Each difference over the root of the distance, which allows for functions far less smooth than a slope's."""
        values = [each.values[:, column] / 2 for each in (these, those)]  # a whole difference could overflow
        gaps = np.abs(np.subtract.outer(*values))
        gaps[gaps <= _ROUNDING * np.abs(values[0])[:, None]] = 0
        closest = _CLOSEST_UNDER_NOISE if self._problem.noise else _CLOSEST
        with np.errstate(over="ignore"):
            return gaps / np.sqrt(np.maximum(self._distances(these.xs, those.xs), closest))

    def _distances(self, xs: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.array([points.apart(self._problem.space, x, others) for x in xs])
