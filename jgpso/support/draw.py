"""Random arrays: JAX's generator makes the keys, and a cheaper hash expands each key into one array.

On a CPU every call of `jax.random.uniform` is a loop of its own. It took a third of a plain swarm's time, and seconds
of compilation. A number has 23 bits, so both precisions draw the same ones.
"""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

_GOLDEN, _ONE = np.uint32(0x9E3779B9), np.float32(1).view(np.uint32)
_MURMUR3 = (16, np.uint32(0x85EBCA6B)), (13, np.uint32(0xC2B2AE35))


def uniform(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """An array of this `shape`, uniform strictly between 0 and 1, from a JAX `key`."""
    return _uniform32(key, math.prod(shape)).astype(float).reshape(shape)


def normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """By Box and Muller's transform."""
    radial, angular = _uniform32(key, 2 * math.prod(shape)).reshape(2, -1)
    return (jnp.sqrt(-2 * jnp.log(radial)) * jnp.cos(jnp.pi * angular)).astype(float).reshape(shape)


def _uniform32(key: PRNGKeyArray, count: int) -> Array:
    """As in SplitMix (Steele, Lea and Flood, 2014), a Weyl sequence is scrambled, once for each word of the key."""
    bits = _GOLDEN * jnp.arange(1, count + 1, dtype=jnp.uint32)
    # The first offset sums all the words, so that any bit of the key passes through every round.
    for offset in reversed(list(itertools.accumulate(jax.random.key_data(key)))):
        bits += offset
        for shift, factor in _MURMUR3:
            bits = (bits ^ (bits >> shift)) * factor
    from_one_to_two = jax.lax.bitcast_convert_type(_ONE | (bits >> 9), jnp.float32)  # a product's high bits mix best
    return from_one_to_two - (1 - 2**-24)
