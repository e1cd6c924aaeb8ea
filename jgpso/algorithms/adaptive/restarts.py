"""Restart rules. None looks at the size of a value, so shifting or scaling f changes nothing."""

import abc
import functools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jgpso.algorithms.adaptive.episode import Progress
from jgpso.support import fields

_SMALL_RADIUS, _ACCURATE = 1e-3, 0.01
_PATIENCE, _LONGEST_WAIT = 5, 30  # evaluations a variable without a gain: at a small radius, and at any
_HOPELESS = 5  # median gaps above the record


class Restart(fields.Configurable):
    """The base class of restart rules with a state, for `adaptive`'s `restart`. A subclass needs `update`.

    Its state is any pytree of arrays, whose shapes `update` must keep. It lasts for the whole run.
    """

    def init(self) -> Any:
        """The state before any point."""
        return None

    @abc.abstractmethod
    def update(self, state: Any, progress: Progress) -> tuple[Any, Array]:
        """The `state`, and whether to start over. It is asked after each batch that the model has chosen."""


class Rule(Restart):
    """A function of the progress."""

    function: Callable[[Progress], Any]

    def update(self, state: None, progress: Progress) -> tuple[None, Array]:
        return None, self.function(progress)


def converged(progress: Progress, dim: int) -> Array:
    resolution = jnp.finfo(progress.radius.dtype).eps ** 0.58  # 1e-9 in float64
    settled = (progress.stride < resolution) & (progress.error < _ACCURATE) & (progress.radius < _SMALL_RADIUS)
    return settled & (progress.stalled > 0)


def stalled(progress: Progress, dim: int) -> Array:
    return _wait(progress) > jnp.where(progress.radius < _SMALL_RADIUS, _PATIENCE, _LONGEST_WAIT) * jnp.maximum(dim, 4)


def flat(progress: Progress, dim: int) -> Array:
    """Half the neighbourhood ties with the best point."""
    return (progress.median_gap == 0) & (_wait(progress) > _PATIENCE * dim)


def hopeless(progress: Progress, dim: int) -> Array:
    return progress.lag > _HOPELESS * progress.median_gap


def any_of(rules: tuple, dim: Any) -> Rule:
    return Rule(lambda progress: functools.reduce(operator.or_, (rule(progress, dim) for rule in rules), False))


def check(given: Restart) -> None:
    """Refuse a rule that could not serve. It is traced, and nothing is computed."""
    expected = "a JAX function of progress that returns one boolean; progress has evaluations, stalled, radius, error"
    asked = given.function if isinstance(given, Rule) else lambda progress: given.update(given.init(), progress)[1]
    fields.check_function("restart", asked, expected, jnp.bool_, lambda: (Progress(*jnp.zeros(3, int), *jnp.ones(6)),))


def _wait(progress: Progress) -> Array:
    return jnp.minimum(progress.stalled, progress.guided)
