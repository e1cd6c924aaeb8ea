"""The 24 noiseless functions of COCO's bbob suite (Hansen, Finck, Ros and Auger, 2009), each less its optimum.

Published results come from COCO's program, so these follow the program where it departs from the report.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jgpso.problems.problem import Problem
from jgpso.problems.suites import formulas
from jgpso.problems.suites.bbob_instances import LUNACEK, PEAKS, SCHWEFEL, Instance, drawn, rosenbrock_scale
from jgpso.problems.suites.formulas import Vector
from jgpso.problems.switch import Switch
from jgpso.support import checks
from jgpso.support.precision import precise

BOUND, MAX_DIM = 5.0, 100


def bbob(function: int, dim: int = 10, instance: int = 1) -> Problem:
    """A `function` of COCO's bbob suite, from 1 to 24, on [-5, 5]^dim, for 2 to 100 variables.

    `instance` is COCO's own number, from 1 up, and sets the shift, the rotations and `optimum`. All functions and
    instances of one `dim` share compiled code. Use float64: in float32 the optimum hides errors below about 1e-4.

    Example:
        >>> problem = jgpso.problems.bbob(8, dim=5, instance=3)
        >>> errors = jgpso.run("SPSO", problem, jax.random.key(0), budget=500).best_value - problem.optimum
    """
    numbers = _instance(function, dim, instance)
    f = jax.tree_util.Partial(_value, Switch(_FORMULAS, np.int32(function - 1)), numbers)
    return Problem(f, -BOUND, np.full(len(numbers.x_opt), BOUND), numbers.f_opt)


def minimiser(function: int, dim: int = 10, instance: int = 1) -> np.ndarray:
    """Where that problem has its optimum."""
    return _instance(function, dim, instance).x_opt


def _instance(function: Any, dim: Any, instance: Any) -> Instance:
    function, dim = checks.whole("function", function, 1, FUNCTIONS), checks.whole("dim", dim, 2, MAX_DIM)
    return drawn(function, dim, checks.whole("instance", instance))


@precise
def _value(formula: Switch, p: Instance, x: Vector) -> Array:
    return formula(p, x) + p.f_opt


def _ramp(z: Vector) -> np.ndarray:
    return np.linspace(0, 1, len(z))


def _stretch(alpha: float, z: Vector) -> Vector:
    """The report's Λ."""
    return z * alpha ** (_ramp(z) / 2)


def _oscillate(z: Array) -> Array:
    """The report's T_osz."""
    t = jnp.log(jnp.where(z == 0, 1, jnp.abs(z)))
    return z * jnp.exp(0.049 * (jnp.sin(jnp.where(z > 0, 10, 5.5) * t) + jnp.sin(jnp.where(z > 0, 7.9, 3.1) * t)))


def _skew(beta: float, z: Vector) -> Vector:
    """The report's T_asy."""
    positive = jnp.where(z > 0, z, 1)
    return z * jnp.exp(jnp.sqrt(positive) * jnp.log(positive) * (beta * _ramp(z)))


def _outside(x: Vector, bound: float = BOUND) -> Array:
    """The report's f_pen."""
    return jnp.sum(jnp.maximum(jnp.abs(x) - bound, 0) ** 2)


def _rotated(p: Instance, x: Vector) -> Vector:
    return p.r @ (x - p.x_opt)


def _conditioned(alpha: float, p: Instance, z: Vector) -> Vector:
    return p.r @ _stretch(alpha, p.q @ z)


def _sphere(p: Instance, x: Vector) -> Array:
    return jnp.sum((x - p.x_opt) ** 2)


def _separable_ellipsoid(p: Instance, x: Vector) -> Array:
    return jnp.sum(_stretch(1e6, _oscillate(x - p.x_opt)) ** 2)


def _separable_rastrigin(p: Instance, x: Vector) -> Array:
    return formulas.rastrigin(_stretch(10, _skew(0.2, _oscillate(x - p.x_opt))))


def _bueche_rastrigin(p: Instance, x: Vector) -> Array:
    z = _stretch(10, _oscillate(x - p.x_opt))
    return formulas.rastrigin(jnp.where((z > 0) & (np.arange(len(z)) % 2 == 0), 10 * z, z)) + 100 * _outside(x)


def _linear_slope(p: Instance, x: Vector) -> Array:
    return jnp.sum(_stretch(100, jnp.maximum(BOUND - jnp.sign(p.x_opt) * x, 0)))


def _attractive_sector(p: Instance, x: Vector) -> Array:
    z = _conditioned(10, p, x - p.x_opt)
    return _oscillate(jnp.sum(jnp.where(z * p.x_opt > 0, 100 * z, z) ** 2)) ** 0.9


def _step_ellipsoid(p: Instance, x: Vector) -> Array:
    z = _stretch(10, p.q @ (x - p.x_opt))
    steps = jnp.where(jnp.abs(z) > 0.5, jnp.floor(z + 0.5), jnp.floor(10 * z + 0.5) / 10)
    return 0.1 * jnp.maximum(jnp.abs(z[0]) / 1e4, jnp.sum(_stretch(100, p.r @ steps) ** 2)) + _outside(x)


def _rosenbrock(p: Instance, x: Vector) -> Array:
    return formulas.rosenbrock(rosenbrock_scale(len(x)) * (x - p.x_opt) + 1)


def _rotated_rosenbrock(p: Instance, x: Vector) -> Array:
    return formulas.rosenbrock(rosenbrock_scale(len(x)) * (p.q @ x) + 0.5)


def _ellipsoid(p: Instance, x: Vector) -> Array:
    return jnp.sum(_stretch(1e6, _oscillate(_rotated(p, x))) ** 2)


def _discus(p: Instance, x: Vector) -> Array:
    z = _oscillate(_rotated(p, x))
    return 1e6 * z[0] ** 2 + jnp.sum(z[1:] ** 2)


def _bent_cigar(p: Instance, x: Vector) -> Array:
    z = p.r @ _skew(0.5, _rotated(p, x))
    return z[0] ** 2 + 1e6 * jnp.sum(z[1:] ** 2)


def _sharp_ridge(p: Instance, x: Vector) -> Array:
    z = _conditioned(10, p, x - p.x_opt)
    return z[0] ** 2 + 100 * jnp.sqrt(jnp.sum(z[1:] ** 2))


def _different_powers(p: Instance, x: Vector) -> Array:
    return jnp.sqrt(jnp.sum(jnp.abs(_rotated(p, x)) ** (2 + 4 * _ramp(x))))


def _rastrigin(p: Instance, x: Vector) -> Array:
    return formulas.rastrigin(_conditioned(10, p, _skew(0.2, _oscillate(_rotated(p, x)))))


def _weierstrass(p: Instance, x: Vector) -> Array:
    angle = 2 * jnp.pi * (_conditioned(0.01, p, _oscillate(_rotated(p, x))) + 0.5)
    cos, sin, waves = jnp.cos(angle), jnp.sin(angle), jnp.zeros_like(x)
    for k in range(12):
        waves += 0.5**k * (cos + 1)  # every frequency is odd, so each wave is -1 at the optimum
        cos, sin = cos * (cos**2 - 3 * sin**2), sin * (3 * cos**2 - sin**2)  # a cube triples the angle
    return 10 * jnp.mean(waves) ** 3 + 10 / len(x) * _outside(x)


def _schaffer(condition: float, p: Instance, x: Vector) -> Array:
    z = _stretch(condition, p.q @ _skew(0.5, _rotated(p, x)))
    s = jnp.sqrt(z[:-1] ** 2 + z[1:] ** 2)
    return jnp.mean(jnp.sqrt(s) * (1 + jnp.sin(50 * s**0.2) ** 2)) ** 2 + 10 * _outside(x)


def _schaffer_10(p: Instance, x: Vector) -> Array:
    return _schaffer(10, p, x)


def _schaffer_1000(p: Instance, x: Vector) -> Array:
    return _schaffer(1000, p, x)


def _griewank_rosenbrock(p: Instance, x: Vector) -> Array:
    z = rosenbrock_scale(len(x)) * (p.q @ x) + 0.5
    s = formulas.rosenbrock_terms(z[:-1], z[1:])
    return 10 * jnp.mean(s / 4000 - jnp.cos(s)) + 10


def _schwefel(p: Instance, x: Vector) -> Array:
    s = 2 * jnp.sign(p.x_opt) * x - SCHWEFEL
    z = 100 * (_stretch(10, s + jnp.pad(s[:-1], (1, 0)) / 4) + SCHWEFEL)
    return (418.9828872724339 - jnp.mean(z * jnp.sin(jnp.sqrt(jnp.abs(z)))) + _outside(z, 500)) / 100


def _gallagher(count: int, p: Instance, x: Vector) -> Array:
    centres, scales, heights = (each[:count] for each in p.peaks)
    distances = jnp.sum(scales * ((p.q @ x)[None] - centres) ** 2, axis=1)
    return _oscillate(10 - jnp.max(heights * jnp.exp(-distances / (2 * len(x))))) ** 2 + _outside(x)


def _gallagher_101(p: Instance, x: Vector) -> Array:
    return _gallagher(PEAKS[21], p, x)


def _gallagher_21(p: Instance, x: Vector) -> Array:
    return _gallagher(PEAKS[22], p, x)


def _katsuura(p: Instance, x: Vector) -> Array:
    return formulas.katsuura(_conditioned(100, p, x - p.x_opt)) + _outside(x)


def _lunacek(p: Instance, x: Vector) -> Array:
    u = 2 * jnp.sign(p.x_opt) * x - LUNACEK
    return formulas.lunacek(u, _conditioned(100, p, u)) + 1e4 * _outside(x)


# fmt: off
_FORMULAS = (
    _sphere, _separable_ellipsoid, _separable_rastrigin, _bueche_rastrigin, _linear_slope,
    _attractive_sector, _step_ellipsoid, _rosenbrock, _rotated_rosenbrock,
    _ellipsoid, _discus, _bent_cigar, _sharp_ridge, _different_powers,
    _rastrigin, _weierstrass, _schaffer_10, _schaffer_1000, _griewank_rosenbrock,
    _schwefel, _gallagher_101, _gallagher_21, _katsuura, _lunacek,
)
# fmt: on
FUNCTIONS = len(_FORMULAS)
