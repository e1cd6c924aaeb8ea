"""The nearest point that strictly meets smooth cheap constraints, moving real variables only."""

import warnings

import numpy as np
import scipy

from jgpso.blackbox.space.cheap.region import Region

_MARGINS = 1e-13, 1e-10, 1e-7, 0.0  # inside the boundary, in widths of the cube. The first that survives rounding wins.
_MOST_FOR_SLSQP = 100  # variables. Its work grows with their cube.
_ROUNDS, _ROUNDS_PER_SLOPE = 24, 4
_SMALLEST_REACH, _AT_THE_WALL = 1e-4, 1e-15


def projected(region: Region, target: np.ndarray) -> np.ndarray | None:
    """None if no slope leads there, or the solver fails."""
    if region.admits(target):
        return target
    cube = region.cube
    real = np.flatnonzero((~cube.is_discrete & cube.active(cube.from_unit(target)))[cube.axes])
    solve = _by_slsqp if len(real) <= _MOST_FOR_SLSQP else _by_tangents
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        return solve(region, target, real) if len(real) and region.count else None


def _by_slsqp(region: Region, target: np.ndarray, real: np.ndarray) -> np.ndarray | None:
    # Each constraint counts as a distance, and the step is about 1 long, so the solver's tolerance suits them all.
    excess, slopes = region.excess_at(target), np.linalg.norm(region.slopes_at(target, real), axis=1)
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
        return -region.slopes_at(after(step), real) / slopes[:, None]

    step, walls = np.zeros(len(real)), scipy.optimize.Bounds(-target[real] / reach, (1 - target[real]) / reach)
    for margin in _MARGINS:
        inside = {"type": "ineq", "fun": clearance, "jac": clearance_slopes, "args": (margin,)}
        settings = {"jac": True, "method": "SLSQP", "bounds": walls, "options": {"ftol": 1e-11, "maxiter": 40}}
        step = scipy.optimize.minimize(lambda step: (step @ step / 2, step), step, constraints=inside, **settings).x
        if not np.isfinite(step).all() or clearance(step, 0).min() < -1e-2:
            break
        if region.admits(after(step)):
            return after(step)
    return None


def _by_tangents(region: Region, target: np.ndarray, real: np.ndarray) -> np.ndarray | None:
    """Project onto the constraints' tangent planes again and again, each time with a wider margin."""
    unit = target.copy()
    for round_ in range(_ROUNDS):
        if round_ % _ROUNDS_PER_SLOPE == 0:
            jacobian = region.slopes_at(unit, real)
            slopes = np.linalg.norm(jacobian, axis=1)
        excess, sloping = region.excess_at(unit), (slopes > 0) & np.isfinite(slopes)
        if not np.isfinite(excess[sloping]).all() or (excess[~sloping] > 0).any() or not (excess > 0).any():
            return None
        distances = excess[sloping] / slopes[sloping] + 1e-11 * 2.0**round_
        unit[real] = _onto_planes(unit[real], jacobian[sloping] / slopes[sloping, None], distances)
        if region.admits(unit):
            return unit
    return None


def _onto_planes(start: np.ndarray, normals: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The nearest point of the cube behind planes that `start` is `distances` in front of, by the dual problem."""
    reach = distances.max()

    def step(multipliers: np.ndarray) -> np.ndarray:
        return np.clip(-multipliers @ normals, -start / reach, (1 - start) / reach)

    def dual(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        left = normals @ (taken := step(multipliers)) + distances / reach
        return -(taken @ taken / 2 + multipliers @ left), -left

    settings = {"jac": True, "method": "L-BFGS-B", "bounds": [(0, np.inf)] * len(normals), "options": {"maxiter": 100}}
    return np.clip(start + reach * step(scipy.optimize.minimize(dual, np.zeros(len(normals)), **settings).x), 0, 1)
