"""The covariance of a fit's parameters, s² (JᵀJ)⁻¹, from the evaluations that the search has made.

An error in J makes a direction that the data leave open look determined. So each entry is given only where J's own
estimated error could not change it much, and is NaN otherwise.
"""

import contextlib
import functools

import numpy as np

from jgpso.blackbox.engine.slopes import Slopes, slopes
from jgpso.blackbox.evaluations import Evaluations, are_at
from jgpso.blackbox.space.description import Description
from jgpso.support.calling import one_blas_thread

_SPARE = 3  # points beyond the number of axes, at least. They show the Jacobian's error.
_MOST, _FAR = 120, 0.3  # points, beyond three for each axis; of the cube's side
_LARGEST_CHANGE = 3.0  # of the residuals at a near point, in their own length
_TOUCHING = 1e-6  # of the cube's side
_CLEAR = 4.0  # a slope counts from this many of its own standard errors
_DOUBT = 0.15  # the largest relative standard error of a deviation that is given
_SHORT_OF_THE_MINIMUM = 2.0  # deviations


def covariance(problem: Description, x: np.ndarray, residuals: np.ndarray, others: Evaluations) -> np.ndarray:
    """In the user's units. `others` all have residuals, and lie in or near the cube."""
    space, cube = problem.space, problem.region.cube
    matrix, is_real = np.full((len(x), len(x)), np.nan), cube.is_free & ~cube.is_discrete & ~np.isnan(x)
    freedom = _count_of_data(residuals, others) - np.sum(cube.is_free & ~np.isnan(x))
    is_held = ~is_real & ~(space.is_free & ~cube.is_free)  # a variable that an equality settles moves with the others
    others = others.only(are_at(others.xs[:, is_held], x[is_held]))
    steps = (cube.shares(space.filled(others.xs)) - cube.shares(x))[:, is_real]
    rows = _local(steps, residuals, others.residuals)
    extents = np.abs(steps[rows]).max(axis=0, initial=0)
    is_real[is_real] = (is_varied := extents > 0)
    if (freedom < 1 and not problem.absolute_sigma) or not is_real.any() or len(rows) < is_real.sum() + _SPARE:
        return matrix

    with one_blas_thread(), np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        at_x, changes, unit = _reduced(residuals, others.residuals[rows])
        scatter = 1 / unit if problem.absolute_sigma else np.linalg.norm(at_x) / np.sqrt(freedom)
        found = slopes(steps[rows][:, is_varied] / extents[is_varied], changes)
        is_inside = _is_inside(problem, x, is_real)
        found = found._replace(steps=found.steps * extents[is_varied])
        root, is_sure = _root(found, at_x, scatter, is_inside)
        if not is_sure[is_inside].all() and is_inside.any() and not is_inside.all():
            root[is_inside], is_sure[is_inside] = _held(found, at_x, scatter, is_inside, root.shape[1])
        moves = _moves(problem, x, is_real)
        is_known = moves.any(axis=1) & ~moves[:, ~(is_sure & is_inside)].any(axis=1)
        in_units = moves[is_known] @ root
        matrix[np.ix_(is_known, is_known)] = in_units @ in_units.T
    return matrix


def _count_of_data(residuals: np.ndarray, others: Evaluations) -> int:
    """A residual that is 0 at every point has the weight 0, or is masked."""
    return int(functools.reduce(np.logical_or, map(np.ravel, others.residuals), residuals.ravel() != 0).sum())


def _local(steps: np.ndarray, residuals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The rows that say most about the slopes. In wide bounds, only the residuals show which points are near."""
    changes = np.array([np.linalg.norm(other.ravel() - residuals.ravel()) for other in others])
    fewest = np.sort(changes[steps.any(axis=1)])[: 3 * steps.shape[1] + _SPARE]
    rows = np.flatnonzero(changes <= fewest.max(initial=_LARGEST_CHANGE * np.linalg.norm(residuals)))
    return rows[_nearby(steps[rows])]


def _nearby(steps: np.ndarray) -> np.ndarray:
    """Rows at every distance, since the nearest may all be lost in rounding."""
    distances, dim = np.linalg.norm(steps, axis=1), steps.shape[1]
    rows = np.argsort(distances, kind="stable")[np.sum(distances == 0) :]
    rows = rows[: max(np.sum(distances[rows] < _FAR), 3 * dim + _SPARE)]
    decades = np.floor(np.log10(distances[rows]))
    place_in_decade = np.arange(len(rows)) - np.searchsorted(decades, decades)
    return rows[np.sort(np.argsort(place_in_decade, kind="stable")[: _MOST + 3 * dim])]


def _reduced(residuals: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The residuals and their changes in an orthonormal basis, where their number does not matter, and their unit."""
    rows = np.array([*(other.ravel() for other in others), residuals.ravel()])
    rows[:-1] -= rows[-1]
    rows = np.asarray(np.linalg.qr(rows.T, mode="r")).T
    unit = np.abs(rows).max() or 1
    return rows[-1] / unit, rows[:-1] / unit, unit


def _is_inside(problem: Description, x: np.ndarray, is_real: np.ndarray) -> np.ndarray:
    """Whether each of these axes has room on both sides, within the bounds and the cheap constraints."""
    region = problem.region
    unit = region.to_unit(x)

    def has_room(point: np.ndarray) -> bool:
        return point.min() >= 0 and point.max() <= 1 and region.admits(point)

    nudges = _TOUCHING * np.eye(len(unit))[is_real[region.cube.axes]]
    return np.array([has_room(unit + nudge) and has_room(unit - nudge) for nudge in nudges])


def _held(
    found: Slopes, at_x: np.ndarray, scatter: float, is_inside: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """As `_root`, if the other axes are held fixed: a search that runs along a bound learns little across it."""
    order = np.argsort(is_inside, kind="stable")
    rotation, triangle = np.linalg.qr(found.steps[:, order])
    held = np.sum(~is_inside)
    along = Slopes(triangle[held:, held:], (rotation.T @ found.changes)[held:], found.errors)
    root, is_sure = _root(along, at_x, scatter, is_inside[is_inside])
    return np.pad(root, ((0, 0), (0, width - root.shape[1]))), is_sure


def _root(found: Slopes, at_x: np.ndarray, scatter: float, is_inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the covariance in the cube, and on which axes it can be trusted."""
    turn, sizes, effects = np.linalg.svd(found.changes, full_matrices=False)
    directions = found.steps.T @ turn  # a step along each column changes the residuals by its size and effect
    # An error that stronger directions can make up for does not hide a weaker one.
    shares = found.errors @ effects.T
    blur = np.sum((found.errors - shares @ effects) ** 2) + np.cumsum(np.sum(shares**2, axis=0)[::-1])[::-1]
    clear = int(np.cumprod(sizes > _CLEAR * np.sqrt(blur) + 1e-13 * sizes[0]).sum())
    root = directions[:, :clear] / sizes[:clear]
    lengths, errors = np.linalg.norm(root, axis=1), np.linalg.norm(shares[:, :clear] @ root.T, axis=0)
    is_sure = errors * np.linalg.norm(root / sizes[:clear], axis=1) < _DOUBT * lengths**2

    # How far each axis could move if the open directions ran across the whole cube.
    span, triangle = np.linalg.qr(directions[:, clear:])
    drift = np.linalg.norm(span, axis=1) + 2 * errors * np.linalg.norm(np.linalg.inv(triangle))
    is_sure &= drift <= np.minimum(scatter * lengths / 2, 0.1)
    if is_inside.all():
        to_the_minimum = np.abs(root @ (effects[:clear] @ at_x))
        is_sure &= to_the_minimum <= np.maximum(_SHORT_OF_THE_MINIMUM * scatter * lengths, _TOUCHING)
    return scatter * np.pad(root, ((0, 0), (0, len(sizes) - clear))), is_sure


def _moves(problem: Description, x: np.ndarray, is_real: np.ndarray) -> np.ndarray:
    """The derivative of each variable by each of these axes of the cube."""
    space, cube = problem.space, problem.region.cube
    per_share = np.where(cube.is_log, x * np.log(cube.high / cube.low), cube.high - cube.low)
    moves, is_settled = np.diag(per_share)[:, is_real], space.is_free & ~cube.is_free
    if is_settled.any():
        equalities = problem.constraints.equalities.matrix
        moves[is_settled] = -np.linalg.lstsq(equalities[:, is_settled], equalities @ moves)[0]
    return moves
