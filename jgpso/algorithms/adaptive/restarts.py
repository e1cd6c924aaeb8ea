"""Restart rules. None looks at the size of a value, so shifting or scaling f changes nothing."""

import functools
import operator

import jax.numpy as jnp
from jaxtyping import Array

from jgpso.algorithms.adaptive.episode import Progress
from jgpso.algorithms.adaptive.parts import Restart
from jgpso.support import fields

_SMALL_RADIUS, _ACCURATE = 1e-3, 0.01
_PATIENCE, _LONGEST_WAIT = 5, 30  # evaluations a variable without a gain: at a small radius, and at any
_HOPELESS = 5  # median gaps above the record


def converged(progress: Progress, dim: int) -> Array:
    resolution = jnp.finfo(progress.radius.dtype).eps ** 0.58  # 1e-9 in float64
    settled = (progress.stride < resolution) & (progress.error < _ACCURATE) & (progress.radius < _SMALL_RADIUS)
    return settled & (progress.stalled > 0)


def stalled(progress: Progress, dim: int) -> Array:
    return _wait(progress) > jnp.where(progress.radius < _SMALL_RADIUS, _PATIENCE, _LONGEST_WAIT) * max(dim, 4)


def flat(progress: Progress, dim: int) -> Array:
    """Half the neighbourhood ties with the best point."""
    return (progress.median_gap == 0) & (_wait(progress) > _PATIENCE * dim)


def hopeless(progress: Progress, dim: int) -> Array:
    return progress.lag > _HOPELESS * progress.median_gap


def any_of(rules: tuple, dim: int) -> Restart:
    """Once the model has taken over from sampling."""

    def restart(progress: Progress) -> Array:
        return (progress.guided > 0) & functools.reduce(operator.or_, (rule(progress, dim) for rule in rules), False)

    return restart


def check(given: Restart) -> None:
    """Refuse a rule that could not serve. It is traced, and nothing is computed."""
    expected = "a JAX function of progress that returns one boolean; progress has evaluations, stalled, radius, error"
    fields.check_function("restart", given, expected, jnp.bool_, lambda: (Progress(*jnp.zeros(3, int), *jnp.ones(6)),))


def _wait(progress: Progress) -> Array:
    return jnp.minimum(progress.stalled, progress.guided)
