"""Earlier evaluations that crowd against a bound which is no longer there.

A search that converged on a bound leaves many near duplicates that all lie on it. A local model of those knows nothing
across the old bound, and takes steps as small as their spacing. A few of them, well apart, say as much without that.
"""

import numpy as np

_APART = 0.05  # of the cube's side
_CROWD = 3  # points


def thinned(units: np.ndarray, fewest: int) -> np.ndarray:
    """Which of `units`, which are sorted from the best, a search should start from: all, or else at least `fewest`."""
    kept = np.ones(len(units), bool)
    if not len(units) or not _is_against_an_old_bound(units):
        return kept
    for row, unit in enumerate(units):
        if kept[row]:
            kept[row + 1 :] &= np.abs(units[row + 1 :] - unit).max(axis=1) >= _APART
    kept[np.flatnonzero(~kept)[::-1][: max(fewest - kept.sum(), 0)]] = True
    return kept


def _is_against_an_old_bound(units: np.ndarray) -> bool:
    """Whether a crowd lies around the best point, and no point beyond it on an axis where there is room."""
    best = units[0]
    crowd = np.abs(units - best).max(axis=1) < _APART
    slack = _APART / 100
    is_last = (units.max(axis=0) < best + slack) & (best < 1 - slack)
    is_first = (units.min(axis=0) > best - slack) & (best > slack)
    return bool(crowd.sum() >= _CROWD and (is_last | is_first).any())
