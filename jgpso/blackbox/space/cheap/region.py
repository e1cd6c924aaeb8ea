"""The cube that is searched under cheap constraints.

Each linear equality settles one variable, its pivot, given the rest. The cube leaves the pivots out, so it spans the
equalities' null space while the other variables keep their own axes and scales. A pivot's bounds become inequalities.
"""

import numpy as np
from scipy import linalg, optimize

from jgpso.blackbox.space.box import Space
from jgpso.blackbox.space.cheap.constraints import TOLERANCE, Constraints, Linear

_RANK = 1e-11  # a smaller pivot means that an equality follows from the others
_LOG_WEIGHT = 1e-3  # a pivot loses its log scale, so other variables go first


class Region:
    """`cube` is the space without the pivots, narrowed to what the linear constraints allow."""

    def __init__(self, space: Space, constraints: Constraints) -> None:
        self.constraints, self._space = constraints, space
        self._pivots = pivots = _pivots(space, constraints.equalities)
        self.count = constraints.count + 2 * len(pivots)
        self.cube = _narrowed(space, constraints, pivots) if constraints else space
        self._solve = self._least_change(pivots)
        # A pivot may be rounded onto its bound by as much as the equalities hardly notice.
        leeway = TOLERANCE / 100 / np.abs(constraints.equalities.matrix[:, pivots]).max(axis=0, initial=0)
        self._floor, self._ceiling = space.low[pivots] - leeway, space.high[pivots] + leeway

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self._boxed(self._solved(unit))

    def to_unit(self, xs: np.ndarray) -> np.ndarray:
        return self.cube.to_unit(xs)

    def towards(self, x: np.ndarray) -> np.ndarray:
        """The place in the cube of the nearest point that meets the equalities."""
        movable, (matrix, limits) = np.flatnonzero(~self._space.is_whole), self.constraints.equalities
        level = x.copy()
        level[movable] += self._least_change(movable) @ (limits - matrix @ x)
        return self.to_unit(self._boxed(level))

    def spans(self, x: np.ndarray) -> bool:
        """Whether `x` has a place in the cube, feasible or not."""
        beside_pivots = x.copy()
        beside_pivots[self._pivots] = self.cube.low[self._pivots]
        return bool(self._space.holds(x) and self.cube.holds(beside_pivots) and not self.constraints.at(x)[1])

    def excess(self, x: np.ndarray) -> np.ndarray:
        """The `count` inequalities, which are met at or below 0."""
        return self._checked(x)[0]

    def excess_at(self, unit: np.ndarray) -> np.ndarray:
        return self.excess(self._solved(unit))

    def admits(self, unit: np.ndarray) -> bool:
        return not self.constraints or self.violation_at(unit) == 0

    def violation_at(self, unit: np.ndarray) -> float:
        """One number for all constraints, in which none drowns the others."""
        excess, off = self._checked(self._solved(unit))
        return float(np.log1p(np.clip(np.append(excess, off), 0, 1e300)).sum())

    def _checked(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        excess, off = self.constraints.at(self._boxed(x))
        return np.concatenate([excess, self._floor - x[self._pivots], x[self._pivots] - self._ceiling]), off

    def _solved(self, unit: np.ndarray) -> np.ndarray:
        """The point with its pivots, which may lie outside their bounds."""
        x, (matrix, limits) = self.cube.from_unit(unit), self.constraints.equalities
        for _ in range(2 if len(self._pivots) else 0):  # the second pass removes the rounding of the first
            x[self._pivots] += self._solve @ (limits - matrix @ x)
        return x

    def _boxed(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self._space.low), self._space.high) + 0.0

    def _least_change(self, variables: np.ndarray) -> np.ndarray:
        """What turns the equalities' residuals into the smallest step of these variables, counted in their widths."""
        matrix = self.constraints.equalities.matrix[:, variables]
        if not matrix.size:
            return matrix.T
        widths = (self._space.high - self._space.low)[variables]
        sizes = _row_sizes(matrix * widths)
        return widths[:, None] * np.linalg.pinv(matrix * widths / sizes[:, None], _RANK) / sizes


def _pivots(space: Space, equalities: Linear) -> np.ndarray:
    """The variables with the most sway, since their bounds then cut the least from the cube."""
    if not len(equalities.limits):
        return np.empty(0, int)
    sway = equalities.matrix * (space.high - space.low)
    triangle, order = linalg.qr(sway / _row_sizes(sway)[:, None] * _LOG_WEIGHT**space.is_log, mode="r", pivoting=True)
    return order[: np.sum(np.abs(np.diag(triangle)) > _RANK)]


def _narrowed(space: Space, constraints: Constraints, pivots: np.ndarray) -> Space:
    """Shares from 0 to 100 that sum to 1 would otherwise fill only a speck of the cube."""
    linear = np.vstack([constraints.inequalities.matrix, constraints.equalities.matrix]).any(axis=0)
    low, high = space.low.copy(), space.high.copy()
    for i in np.flatnonzero(linear & space.is_free).tolist():
        low[i], high[i] = (space.low[i], space.low[i]) if i in pivots else _reach(space, constraints, i)
    return space.narrowed(low, high)


def _reach(space: Space, constraints: Constraints, variable: int) -> tuple[float, float]:
    """A little more than the range that the linear constraints leave to a variable."""
    widths = space.high - space.low

    def in_shares(linear: Linear) -> tuple[np.ndarray, np.ndarray]:
        sizes = _row_sizes(linear.matrix * widths)
        return linear.matrix * widths / sizes[:, None], (linear.limits - linear.matrix @ space.low) / sizes

    program = *in_shares(constraints.inequalities), *in_shares(constraints.equalities)
    ends = [optimize.linprog(sign * np.eye(len(widths))[variable], *program, bounds=(0, 1)) for sign in (1, -1)]
    least, most = (end.x[variable] for end in ends) if all(end.success for end in ends) else (0, 1)
    spare = (most - least) / 100 + 1e-7  # the solver's tolerance
    low, width = space.low[variable], widths[variable]
    return low + (least - spare) * width, low + (most + spare) * width


def _row_sizes(matrix: np.ndarray) -> np.ndarray:
    sizes = np.abs(matrix).max(axis=1, initial=0)
    return np.where(sizes > 0, sizes, 1)
