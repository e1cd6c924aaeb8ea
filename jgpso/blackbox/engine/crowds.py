"""Earlier evaluations that crowd against a wall which is no longer there: a bound, or a constraint.

A search that converged on a wall leaves many near duplicates that all lie on it. A local model of those knows nothing
across the wall, and takes steps as small as their spacing. A few of them, well apart, say as much without that.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from jgpso.blackbox.space.cheap.region import Region

_APART, _NEAR, _THICKNESS = 0.25, 0.1, 1e-3  # of the cube's side
_CROWD = 3  # points beyond the number of axes


def thinned(region: Region, units: np.ndarray, fewest: int) -> np.ndarray:
    """Which of `units`, sorted from the best, a search should start from: all, or else at least `fewest`."""
    kept, dim = np.ones(len(units), bool), units.shape[1]
    if (normal := _old_wall(region, units)) is None:
        return kept
    for row, unit in enumerate(units):
        if kept[row]:
            kept[row + 1 :] &= np.abs(units[row + 1 :] - unit).max(axis=1) >= _APART
    kept[np.flatnonzero(kept & ((units[0] - units) @ normal < _NEAR))[dim + 1 :]] = False
    kept[np.flatnonzero(~kept)[::-1][: max(fewest - kept.sum(), 0)]] = True
    return kept


def _old_wall(region: Region, units: np.ndarray) -> np.ndarray | None:
    """The outward normal of a plane that the best point's crowd lies on, with room beyond it but no point."""
    best, steps = units[0], units - units[0]
    is_free = (np.abs(best - 0.5) < 0.5 - _THICKNESS) & ~region.cube.is_discrete[region.cube.axes]
    crowd = steps[(np.abs(steps).max(axis=1) < _NEAR) & steps.any(axis=1)]
    if len(crowd) < len(best) + _CROWD or not is_free.any():
        return None
    for normal in _normals(steps, np.eye(len(best))[is_free]):
        heights, beyond = steps @ normal, np.clip(best + 2 * _THICKNESS * normal, 0, 1)
        if heights.max() < _THICKNESS and np.median(crowd @ normal) > -_THICKNESS and region.admits(beyond):
            return normal
    return None


def _normals(steps: np.ndarray, axes: np.ndarray) -> Iterator[np.ndarray]:
    """Each axis both ways, and then the direction away from the points' mean in which they reach least far."""
    yield from (*axes, *-axes)
    along, height = steps @ axes.T, np.append(np.zeros(len(axes)), 1)
    below, away = np.column_stack([along, -np.ones(len(along))]), np.append(along.mean(axis=0), 0)[None]
    found = scipy.optimize.linprog(height, below, np.zeros(len(along)), away, [-1], bounds=(None, None))
    if found.success:
        yield found.x[:-1] @ axes / np.linalg.norm(found.x[:-1])
