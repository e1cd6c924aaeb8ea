"""The nearest point that strictly meets smooth cheap constraints, moving real variables only."""

import warnings

import numpy as np
from scipy import optimize

from jgpso.blackbox.space.cheap.region import Region

_MARGINS = 1e-13, 1e-10, 1e-7, 0.0  # inside the boundary, in widths of the cube. The first that survives rounding wins.
_STEP = 1e-7  # of the finite differences
_SMALLEST_REACH, _AT_THE_WALL = 1e-4, 1e-15


def projected(region: Region, target: np.ndarray) -> np.ndarray | None:
    """None if no slope leads there, or the solver fails."""
    if region.admits(target):
        return target
    real = np.flatnonzero(~region.cube.is_discrete[region.cube.axes])
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        return _solved(region, target, real) if len(real) and region.count else None


def _solved(region: Region, target: np.ndarray, real: np.ndarray) -> np.ndarray | None:
    # Each constraint counts as a distance, and the step is about 1 long, so the solver's tolerance suits them all.
    excess, slopes = region.excess_at(target), np.linalg.norm(_jacobian(region, target, real), axis=1)
    sloping = (slopes > 0) & np.isfinite(slopes)
    if ((excess > 0) & ~sloping).any():
        return None
    slopes = np.where(sloping, slopes, 1)
    reach = np.clip(np.max(excess / slopes), _SMALLEST_REACH, 1)

    def after(step: np.ndarray) -> np.ndarray:
        unit, moved = target.copy(), target[real] + reach * step
        unit[real] = np.where(moved < _AT_THE_WALL, 0, np.where(moved > 1 - _AT_THE_WALL, 1, moved))
        return unit

    def clearance(step: np.ndarray, margin: float) -> np.ndarray:
        return np.clip(-(region.excess_at(after(step)) / slopes + margin * sloping) / reach, -1e12, 1e12)

    def clearance_slopes(step: np.ndarray, margin: float) -> np.ndarray:
        return -_jacobian(region, after(step), real) / slopes[:, None]

    step, walls = np.zeros(len(real)), optimize.Bounds(-target[real] / reach, (1 - target[real]) / reach)
    for margin in _MARGINS:
        inside = {"type": "ineq", "fun": clearance, "jac": clearance_slopes, "args": (margin,)}
        settings = {"jac": True, "method": "SLSQP", "bounds": walls, "options": {"ftol": 1e-11, "maxiter": 40}}
        step = optimize.minimize(lambda step: (step @ step / 2, step), step, constraints=inside, **settings).x
        if not np.isfinite(step).all() or clearance(step, 0).min() < -1e-2:
            break
        if region.admits(after(step)):
            return after(step)
    return None


def _jacobian(region: Region, unit: np.ndarray, real: np.ndarray) -> np.ndarray:
    """By differences towards the middle of the cube, and 0 where a constraint has no finite value."""
    here, steps = region.excess_at(unit), np.where(unit < 0.5, _STEP, -_STEP)
    columns = [(region.excess_at(unit + step) - here) / step.sum() for step in np.diag(steps)[real]]
    return np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0)
