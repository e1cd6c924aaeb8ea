"""Textbook functions on the unit cube. No optimum lies at its centre."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from experiments.peers.suites.case import Case, Function, above, fixed_rng, on_box, on_cube


class Classic(NamedTuple):
    name: str
    f: Function
    dim: int
    optimum: float

    def case(self, budget: int) -> Case:
        task = on_cube(self.f, self.dim, optimum=self.optimum)
        return Case(f"{self.name}-d{self.dim}", task, budget, above(self.optimum))

    def among(self, dim: int) -> "Classic":
        """The same, scattered among variables that do nothing."""
        name = f"{self.name}{self.dim}-idle"
        active = fixed_rng(name).permutation(dim)[: self.dim]
        return Classic(name, lambda u: self.f(np.asarray(u)[active]), dim, self.optimum)


def branin() -> Classic:
    def f(x: np.ndarray) -> float:
        valley = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
        return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10

    return Classic("branin", on_box(f, [-5, 0], [10, 15]), 2, 5 / (4 * np.pi))


def goldstein_price() -> Classic:
    def f(point: np.ndarray) -> float:
        x, y = point
        first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
        return first * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2))

    return Classic("goldstein-price", on_box(f, -2, 2), 2, 3.0)


def hartmann(dim: int) -> Classic:
    if dim == 3:
        widths = [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]
        centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
        optimum = -3.862779787332663
    else:
        widths = [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
        centres = [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
        optimum = -3.322368011415515
    depths, widths, centres = np.array([1, 1.2, 3, 3.2]), np.array(widths), np.array(centres) / 1e4
    return Classic("hartmann", lambda u: -depths @ np.exp(-np.sum(widths * (u - centres) ** 2, axis=1)), dim, optimum)


def rosenbrock(dim: int) -> Classic:
    return Classic("rosenbrock", on_box(optimize.rosen, -2, 2), dim, 0.0)


def styblinski_tang(dim: int) -> Classic:
    f = on_box(lambda x: np.sum(x**4 - 16 * x**2 + 5 * x) / 2, -5, 5)
    return Classic("styblinski-tang", f, dim, -39.16616570377142 * dim)


def trid(dim: int) -> Classic:
    f = on_box(lambda x: np.sum((x - 1) ** 2) - x[1:] @ x[:-1], -(dim**2), dim**2)
    return Classic("trid", f, dim, -dim * (dim + 4) * (dim - 1) / 6)


def ackley(dim: int) -> Classic:
    def f(z: np.ndarray) -> float:
        return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - np.exp(np.mean(np.cos(2 * np.pi * z)))

    return _shifted("ackley", f, dim, width=20)


def levy(dim: int) -> Classic:
    def f(z: np.ndarray) -> float:
        w = 1 + z / 4
        middle = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))
        return np.sin(np.pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)

    return _shifted("levy", f, dim, width=20)


def sphere(dim: int) -> Classic:
    return _shifted("sphere", lambda z: z @ z, dim, width=10)


def ellipsoid(dim: int) -> Classic:
    """Separable, with a condition number of a million."""
    weights = np.geomspace(1, 1e6, dim)
    return _shifted("ellipsoid", lambda z: weights @ z**2, dim, width=10)


def bowl(dim: int) -> Classic:
    """A rotated ellipsoid with a condition number of 100."""
    weights, rotation = np.geomspace(1, 100, dim), stats.ortho_group.rvs(dim, random_state=fixed_rng("bowl"))
    return _shifted("bowl", lambda z: weights @ (rotation @ z) ** 2, dim, width=10)


def _shifted(name: str, f: Function, dim: int, width: float) -> Classic:
    minimiser = fixed_rng(name).uniform(0.1, 0.9, dim)
    return Classic(name, lambda u: f(width * (u - minimiser)), dim, 0.0)
