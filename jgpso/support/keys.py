"""Keys for the parts of one step. JAX's `split` is a loop of its own, and hundreds of lines of a program."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

_ODD = np.uint32(0x9E3779B1)


def fork(key: PRNGKeyArray, count: int) -> list[PRNGKeyArray]:
    """Keys that differ from each other, and from the forks of any of them. Every generator hashes its key anyway."""
    words = jax.random.key_data(key)
    mixed = (words ^ (words >> 15)) * _ODD
    salts = np.random.SeedSequence(count).generate_state(count * len(words)).reshape(count, -1)
    return [jax.random.wrap_key_data(mixed + jnp.asarray(salt), impl=jax.random.key_impl(key)) for salt in salts]
