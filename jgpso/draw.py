"""Random arrays. They are drawn flat: for a small last axis LLVM unrolls the generator, and compiles for seconds."""

import math

import jax
from jaxtyping import Array, PRNGKeyArray


def uniform(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    return jax.random.uniform(key, (math.prod(shape),)).reshape(shape)


def normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    return jax.random.normal(key, (math.prod(shape),)).reshape(shape)
