"""A function that takes the members of a `vmap` in turn."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax


def in_turn(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, which must return arrays. Under `vmap` it becomes a loop, unless it is differentiated.

    A CPU gains nothing from a batch of factorisations. It would run both sides of every branch, and every loop for as
    long as its slowest member.
    """
    arrays, rest = eqx.partition(arguments, eqx.is_array)

    def plain(arrays: Any) -> Any:
        return function(*eqx.combine(arrays, rest))

    looped = jax.custom_jvp(jax.custom_batching.sequential_vmap(plain))
    looped.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))  # JAX cannot transpose a custom `vmap`
    return looped(arrays)
