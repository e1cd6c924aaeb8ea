"""Values that cannot all be those of one exact function."""

import numpy as np

from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space.specification import Specification
from jgpso.support.warning import warn

_ROUNDING = 1e-5  # of a value that went through float32 or a text file


class Contradictions:
    """Each kind gets one warning."""

    def __init__(self, spec: Specification, known: Evaluations) -> None:
        self._spec, self._has_known = spec, len(known.xs) > 0
        self._first: dict[bytes, np.ndarray] = {}  # the first outputs at each point
        self._checks_repeats = not spec.noise
        self.check_repeats(known)

    def check_repeats(self, told: Evaluations) -> None:
        """Without `noise`, the luckiest of a point's values would pass for its true one."""
        if not self._checks_repeats:
            return
        outputs, differing = self._spec.outputs, {}
        told = told.only(~outputs.failed(told.values))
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
                f"{self._spec.space.keywords(x)}. The luckiest value is taken for the true one. {remedy}"
                + "; if it has changed, leave the earlier evaluations out of known"
                * self._has_known
            )
