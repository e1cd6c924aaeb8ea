"""A function that takes the members of a `vmap` in turn."""

from collections.abc import Callable
from typing import Any

import jax


def in_turn(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, which must return arrays. Under `vmap` it becomes a loop, unless it is differentiated.

    A CPU gains nothing from a batch of factorisations. It would run both sides of every branch, and every loop for as
    long as its slowest member.
    """
    # What a user's part closes over may be batched or differentiated too, so it becomes an argument.
    traced, shapes = jax.make_jaxpr(lambda: function(*arguments), return_shape=True)()

    def plain(inputs: list[Any]) -> list[Any]:
        return jax.core.eval_jaxpr(traced.jaxpr, inputs)

    looped = jax.custom_jvp(jax.custom_batching.sequential_vmap(plain))
    looped.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))  # JAX cannot transpose a custom `vmap`
    return jax.tree.unflatten(jax.tree.structure(shapes), looped(list(traced.consts)))
