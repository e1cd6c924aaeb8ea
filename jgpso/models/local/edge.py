"""The edge of a region where f fails, as a plane near the centre."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.support.linalg import cholesky

_RIDGE, _NEWTON_STEPS = 1e-4, 20
_FADING = 10  # a point this far away counts half, since the edge may bend


def separating_plane(offsets: Array, failed: Array, counted: Array) -> tuple[Array, Array]:
    """A unit normal n and a distance t, such that f fails at the counted offsets d with n·d > t.

    It is a logistic regression with so weak a prior that it separates the two classes, if a plane can.
    """
    squares = jnp.sum(offsets**2, axis=1)
    rows = jnp.column_stack([offsets, -jnp.ones(len(offsets))]) * jax.lax.rsqrt(1 + squares)[:, None]
    weights, identity = counted * jax.lax.rsqrt(1 + 3 * squares / _FADING**2), jnp.eye(rows.shape[1])

    def newton(_: Array, plane: Array) -> Array:
        chances = jax.nn.sigmoid(rows @ plane)
        hessian = (rows.T * (weights * chances * (1 - chances))[None]) @ rows + _RIDGE * identity
        gradient = (weights * (chances - failed)) @ rows + _RIDGE * plane
        return plane - jax.scipy.linalg.cho_solve((cholesky(hessian), True), gradient)

    plane = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.zeros(len(identity)))
    plane = jnp.nan_to_num(plane / jnp.linalg.norm(plane[:-1]))
    return plane[:-1], plane[-1]
