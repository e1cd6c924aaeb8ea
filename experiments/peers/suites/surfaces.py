"""Objectives that are polynomials of low order, as fitted response surfaces are. Their fronts lie on the box's faces.

Each function takes points of the unit cube, in the last axis of an array.
"""

import moocore
import numpy as np

from experiments.peers.suites.case import Function, fixed_rng

_ROUNDS, _DRAWS = 16, 2000


def crash(u: np.ndarray) -> np.ndarray:
    """A car's mass, deceleration and intrusion in a crash, by the thickness of five members (Liao and others, 2008)."""
    a, b, c, d, e = np.moveaxis(1 + 2 * u, -1, 0)
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    deceleration = 6.5856 + 1.15 * a - 1.0427 * b + 0.9738 * c + 0.8364 * d - 0.3695 * a * d + 0.0861 * a * e
    deceleration += 0.3628 * b * d - 0.1106 * a**2 - 0.3437 * c**2 + 0.1764 * d**2
    intrusion = -0.0551 + 0.0181 * a + 0.1024 * b + 0.0421 * c - 0.0073 * a * b + 0.024 * b * c - 0.0118 * b * d
    intrusion += -0.0204 * c * d - 0.008 * c * e - 0.0241 * b**2 + 0.0109 * d**2
    return np.stack([mass, deceleration, intrusion], axis=-1)


def random_surfaces(dim: int, objectives: int) -> Function:
    """Slopes that pull against each other, with weaker terms of the second and third order."""
    rng = fixed_rng(f"surfaces {dim} {objectives}")
    slopes = rng.normal(size=(dim, objectives))
    slopes -= 0.8 * slopes.mean(axis=1, keepdims=True)
    bends, twists = 0.2 * rng.normal(size=(dim, dim, objectives)), 0.1 * rng.normal(size=(dim, objectives))

    def f(u: np.ndarray) -> np.ndarray:
        z = 2 * u - 1
        return z @ slopes + np.einsum("...i,...j,ijm->...m", z, z, bends) + (z**2 * np.roll(z, 1, axis=-1)) @ twists

    return f


def pareto_set(f: Function, dim: int) -> np.ndarray:
    """From a sample that is often on the faces, by ever smaller changes to the points that none dominates."""
    rng = fixed_rng("front")
    points = rng.uniform(-0.5, 1.5, (10 * _DRAWS, dim)).clip(0, 1)
    for step in np.geomspace(0.3, 0.01, _ROUNDS):
        points = points[moocore.is_nondominated(f(points))]
        changes = step * rng.normal(size=(_DRAWS, dim)) * (rng.random((_DRAWS, dim)) < 0.4)
        points = np.vstack([points, (rng.choice(points, _DRAWS) + changes).clip(0, 1)])
    return points[moocore.is_nondominated(f(points))]


# Each one's function and variables.
PROBLEMS = {"crash": (crash, 5), "surfaces-a": (random_surfaces(5, 2), 5), "surfaces-b": (random_surfaces(5, 3), 5)}
