"""The basic functions of CEC2013 (Liang, Qu, Suganthan and Hernández-Díaz, 2013), each with the minimum 0.

Published results come from the organisers' C program, so these follow the program where it departs from the report.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jgpso.problems.suites import formulas
from jgpso.problems.suites.formulas import Vector


class Frame(NamedTuple):
    """A point as one basic function sees it: s = x - o, and the two rotations."""

    s: Vector
    o: Vector
    a: Float[Array, "D D"]
    b: Float[Array, "D D"]


def _ramp(z: Vector) -> Vector:
    return jnp.linspace(0, 1, len(z))


def _stretch(alpha: float, z: Vector) -> Vector:
    """The report's Λ."""
    return alpha ** (_ramp(z) / 2) * z


def _oscillate(z: Vector) -> Vector:
    """The report's T_osz, on the first and last coordinates only."""
    ends = z[:: len(z) - 1]
    t = jnp.log(jnp.where(ends == 0, 1, jnp.abs(ends)))
    waves = jnp.sin(jnp.where(ends > 0, 10, 5.5) * t) + jnp.sin(jnp.where(ends > 0, 7.9, 3.1) * t)
    return z.at[:: len(z) - 1].set(jnp.sign(ends) * jnp.exp(t + 0.049 * waves))


def _skew(beta: float, z: Vector, stale: Vector) -> Vector:
    """The report's T_asy. Where z is not positive, the program keeps what its buffer held: `stale`."""
    positive = jnp.where(z > 0, z, 1)
    return jnp.where(z > 0, positive ** (1 + beta * _ramp(z) * jnp.sqrt(positive)), stale)


def _warped(p: Frame, s: Vector) -> Vector:
    return p.b @ _stretch(10, _skew(0.5, p.a @ s, s))


def sphere(p: Frame) -> Array:
    return jnp.sum(p.s**2)


def elliptic(p: Frame) -> Array:
    return jnp.sum(10 ** (6 * _ramp(p.s)) * _oscillate(p.a @ p.s) ** 2)


def bent_cigar(p: Frame) -> Array:
    z = p.b @ _skew(0.5, p.a @ p.s, p.s)
    return z[0] ** 2 + 1e6 * jnp.sum(z[1:] ** 2)


def discus(p: Frame) -> Array:
    z = _oscillate(p.a @ p.s)
    return 1e6 * z[0] ** 2 + jnp.sum(z[1:] ** 2)


def different_powers(p: Frame) -> Array:
    dim = len(p.s)
    powers = jnp.array([2.0 + 4 * i // (dim - 1) for i in range(dim)])  # the program divides integers
    return jnp.sqrt(jnp.sum(jnp.abs(p.a @ p.s) ** powers))


def rosenbrock(p: Frame) -> Array:
    return formulas.rosenbrock(p.a @ (0.02048 * p.s) + 1)


def schaffer_f7(p: Frame) -> Array:
    z = _warped(p, p.s)
    q = jnp.sqrt(z[:-1] ** 2 + z[1:] ** 2)
    return jnp.mean(jnp.sqrt(q) * (1 + jnp.sin(50 * q**0.2) ** 2)) ** 2


def ackley(p: Frame) -> Array:
    return formulas.ackley(_warped(p, p.s))


def weierstrass(p: Frame) -> Array:
    heights, frequencies = jnp.array([[0.5**k for k in range(21)], [3.0**k for k in range(21)]])
    turns = jnp.outer(_warped(p, 0.005 * p.s) + 0.5, frequencies)
    # Every frequency is odd, so each wave is -1 at the optimum. Dropping whole turns spares the cosine's slow path.
    return jnp.sum((jnp.cos(2 * jnp.pi * (turns - jnp.round(turns))) + 1) @ heights)


def griewank(p: Frame) -> Array:
    return formulas.griewank(_stretch(100, p.a @ (6 * p.s)))


def _rastrigin(p: Frame, u: Vector) -> Array:
    return formulas.rastrigin(p.a @ _stretch(10, p.b @ _skew(0.2, _oscillate(u), u)))


def rastrigin(p: Frame) -> Array:
    return _rastrigin(p, p.a @ (0.0512 * p.s))


def step_rastrigin(p: Frame) -> Array:
    u = p.a @ (0.0512 * p.s)
    return _rastrigin(p, jnp.where(jnp.abs(u) > 0.5, jnp.floor(2 * u + 0.5) / 2, u))


def schwefel(p: Frame) -> Array:
    z = _stretch(10, p.a @ (10 * p.s)) + 420.9687462275036
    excess = jnp.maximum(jnp.abs(z) - 500, 0)
    folded = jnp.where(excess > 0, 500 - jnp.abs(z) % 500, jnp.abs(z))
    return jnp.sum(418.9828872724338 - jnp.sign(z) * folded * jnp.sin(jnp.sqrt(folded)) + excess**2 / (1e4 * len(z)))


def katsuura(p: Frame) -> Array:
    return formulas.katsuura(p.b @ _stretch(100, p.a @ (0.05 * p.s)))


def lunacek(p: Frame) -> Array:
    u = jnp.where(p.o < 0, -0.2, 0.2) * p.s
    return formulas.lunacek(u, p.b @ _stretch(100, p.a @ u))


def griewank_rosenbrock(p: Frame) -> Array:
    z = 0.05 * p.s + 1  # the program discards its rotation
    t = formulas.rosenbrock_terms(z, jnp.roll(z, -1))
    return jnp.sum(t**2 / 4000 - jnp.cos(t) + 1)


def schaffer_f6(p: Frame) -> Array:
    z = p.b @ _skew(0.5, p.a @ p.s, p.s)
    q = z**2 + jnp.roll(z, -1) ** 2
    return jnp.sum(0.5 + (jnp.sin(jnp.sqrt(q)) ** 2 - 0.5) / (1 + 0.001 * q) ** 2)
