"""How a front has grown."""

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.explanation import table

_MOST_EXACT = 4  # objectives. With more, an exact hypervolume can take seconds.
_DIRECTIONS = 2048
_FARTHEST = 2  # ranges of the front; a point that far out adds nothing


def hypervolume_shares(result: OptimizeResult, counts: np.ndarray) -> np.ndarray:
    """Of the known points and each count of evaluations, as a share of the last. Empty without a feasible point.

    Each objective is scaled by the last front's range, and the reference point lies a tenth beyond that.
    """
    import moocore

    counts, result = counts + len(result.get("known", {}).get("xs", ())), table.with_known(result)
    if not (feasible := table.feasible(result)).any():
        return np.zeros(0)
    halves = result.funs[feasible] * table.signs(result) / 2  # whole ranges could overflow
    front = moocore.filter_dominated(halves)
    with np.errstate(over="ignore"):
        scaled = np.minimum(
            (halves - front.min(axis=0)) / np.where((span := np.ptp(front, axis=0)) > 0, span, 1), _FARTHEST
        )

    def volume(points: np.ndarray) -> float:
        if not len(points := points[(points < 1.1).all(axis=1)]):
            return 0.0
        if points.shape[1] <= _MOST_EXACT:
            return moocore.hypervolume(points, ref=1.1)
        return moocore.hv_approx(points, ref=1.1, nsamples=_DIRECTIONS)

    volumes = np.array([volume(scaled[:found]) for found in np.append(0, np.cumsum(feasible))[counts]])
    return volumes / volumes[-1]
