"""The inner search: a quasi-Newton descent in a box. optax has none that respects bounds."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from jgpso.trees import select


class _Iterate(NamedTuple):
    x: Array
    value: Array
    gradient: Array


class _Search(NamedTuple):
    at: _Iterate
    inverse_hessian: Array
    scaled: Array  # whether any curvature has been measured
    stride: Array
    calls: Array
    finished: Array


def minimise(
    function: Callable[[Array], Array],
    start: Array,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    calls: int = 40,
    tolerance: ArrayLike = 1e-9,
) -> tuple[Array, Array]:
    """A local minimiser and its value, by projected BFGS with backtracking.

    It stops after `calls` gradients, or once a step promises less than `tolerance`. It never ends above the start.
    """
    identity = jnp.eye(len(start))

    def iterate(search: _Search) -> _Search:
        old, h = search.at, search.inverse_hessian
        free = ~(((old.x <= lower) & (old.gradient > 0)) | ((old.x >= upper) & (old.gradient < 0)))
        direction = -jnp.where(free, h @ jnp.where(free, old.gradient, 0), 0)
        # Until the curvature is known, the gradient gives only a direction.
        direction /= jnp.where(search.scaled, 1, 10 * jnp.linalg.norm(direction) + jnp.finfo(h.dtype).tiny)
        x = jnp.clip(old.x + search.stride * direction, lower, upper)
        new = _Iterate(x, *jax.value_and_grad(function)(x))
        s, y = x - old.x, jnp.where(free, new.gradient - old.gradient, 0)
        accepted = (new.value < old.value) & jnp.isfinite(new.gradient).all()
        updated = _bfgs(jnp.where(search.scaled, h, s @ y / (y @ y) * identity), s, y)
        curved = accepted & (s @ y > 0) & jnp.isfinite(updated).all()
        stride = jnp.where(curved | (search.calls == 0), 1, search.stride * jnp.where(accepted, 3, 0.3))
        finished = (search.calls > 0) & ~(jnp.abs(old.gradient @ s) > tolerance)
        h = jnp.where(curved, updated, h)
        return _Search(select(accepted, new, old), h, search.scaled | curved, stride, search.calls + 1, finished)

    # The first pass has no gradient to follow, so it evaluates the start: `function` is compiled once.
    unknown = _Iterate(start, jnp.array(jnp.inf, float), jnp.zeros_like(start))
    first = _Search(unknown, identity, jnp.array(False), jnp.ones(()), jnp.array(0), jnp.array(False))
    return jax.lax.while_loop(lambda search: (search.calls < calls) & ~search.finished, iterate, first).at[:2]


def _bfgs(h: Array, s: Array, y: Array) -> Array:
    hy, sy = h @ y, s @ y
    return h + ((1 + y @ hy / sy) * jnp.outer(s, s) - jnp.outer(hy, s) - jnp.outer(s, hy)) / sy
