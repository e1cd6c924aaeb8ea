"""Five problems of the G suite (CEC2006) whose constraints are inequalities. Each returns `(cost, constraints)`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxtyping import Array

from jgpso.problems.problem import Problem
from jgpso.support import checks

Returned = tuple[Array, list[Array]]


def _g04(x: Array) -> Returned:
    x1, x2, x3, x4, x5 = x
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    cost = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    return cost, [-u, u - 92, 90 - v, v - 110, 20 - w, w - 25]


def _g06(x: Array) -> Returned:
    x1, x2 = x
    return (x1 - 10) ** 3 + (x2 - 20) ** 3, [100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]


def _g07(x: Array) -> Returned:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    cost = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2
    cost += 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    return cost, [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        (x1 - 8) ** 2 / 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]


def _g09(x: Array) -> Returned:
    x1, x2, x3, x4, x5, x6, x7 = x
    cost = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6 + 7 * x6**2 + x7**4
    return cost - 4 * x6 * x7 - 10 * x6 - 8 * x7, [
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]


def _g24(x: Array) -> Returned:
    x1, x2 = x
    return -x1 - x2, [x2 - 2 * x1**2 * (x1 - 2) ** 2 - 2, x2 - 4 * (x1 - 1) ** 2 * (x1 - 3) ** 2]


class _Entry(NamedTuple):
    f: Callable[[Array], Returned]
    lower: Sequence[float]
    upper: Sequence[float]
    optimum: float
    constraints: int


_SUITE = {
    4: _Entry(_g04, [78, 33, 27, 27, 27], [102, 45, 45, 45, 45], -30665.538671783317, 6),
    6: _Entry(_g06, [13, 0], [100, 100], -6961.81387558015, 2),
    7: _Entry(_g07, [-10] * 10, [10] * 10, 24.30620906818, 8),
    9: _Entry(_g09, [-10] * 7, [10] * 7, 680.630057374402, 4),
    24: _Entry(_g24, [0, 0], [3, 4], -5.50801327159536, 2),
}
NUMBERS = tuple(_SUITE)


def g_suite(function: int) -> Problem:
    """The G suite's `function` 4, 6, 7, 9 or 24. Each has its own dimension and box.

    `problem(x)` is the cost and then the inequality constraints, each met at or below 0.
    """
    if checks.whole("function", function) not in _SUITE:
        raise ValueError(f"function must be one of {', '.join(map(str, NUMBERS))} for the G suite; got {function}")
    f, lower, upper, optimum, constraints = _SUITE[int(function)]
    return Problem(f, lower, upper, optimum, outcome_constraints=constraints)
