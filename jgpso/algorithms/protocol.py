"""How a loop calls an algorithm. `step`, `run` and `minimize` all go through here, so there is one implementation."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms.base import Algorithm, Belief
from jgpso.swarm.particles import Point, Points, Values

P = ParamSpec("P")
T = TypeVar("T")


def precise(function: Callable[P, T]) -> Callable[P, T]:
    """A TPU multiplies float32 in bfloat16 by default, and a GPU in TF32. Either spoils a Cholesky factorisation."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return wrapped


def usable(values: Array) -> Array:
    """NaN and ±inf all mean a failed evaluation, which is worse than any other."""
    return jnp.where(jnp.isfinite(values), values, jnp.inf)


def design(algorithm: Algorithm, key: PRNGKeyArray, dim: int) -> Points:
    return algorithm.design(jax.random.split(key)[0], dim)


@precise
def start(algorithm: Algorithm, key: PRNGKeyArray, points: Points, values: Values) -> Any:
    return algorithm.start(jax.random.split(key)[1], points, usable(values))


@eqx.filter_jit
@precise
def ask(algorithm: Algorithm, search: Any, key: PRNGKeyArray) -> tuple[Any, Points]:
    return algorithm.ask(search, key)


@precise
def tell(algorithm: Algorithm, search: Any, points: Points, values: Values) -> Any:
    return algorithm.tell(search, points, usable(values))


@precise
def observe(algorithm: Algorithm, search: Any, point: Point, value: Array) -> Any:
    return algorithm.observe(search, point, usable(value))


@precise
def belief(algorithm: Algorithm, search: Any) -> Belief:
    return algorithm.belief(search, jax.random.key(0))
