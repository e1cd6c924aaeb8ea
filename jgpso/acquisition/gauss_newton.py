"""The inner search of a least-squares fit: damped Gauss-Newton steps, in the unit ball and a box, at fixed shapes."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.acquisition.constrained import minimise_subject_to
from jgpso.support.linalg import cholesky
from jgpso.support.trees import select

_LIGHTER, _HEAVIER = 1 / 5, 4  # the factors on the damping after a success and after a failure
_ON_THE_WALL = 0.98

Vectors = Callable[[Array], Array]


class _Iterate(NamedTuple):
    y: Array
    value: Array  # half the sum of squares
    gradient: Array
    curvature: Array  # JᵀJ


def least_squares(residuals: Vectors, lower: Array, upper: Array, calls: int = 20) -> Array:
    """A local minimiser of ‖residuals(y)‖² with ‖y‖ ≤ 1 and lower ≤ y ≤ upper, by Levenberg and Marquardt's method.

    It starts at 0, which the box must hold, and never ends above the start.
    """
    precision = jnp.finfo(lower.dtype)

    def iterate(call: Array, carry: tuple[_Iterate, Array]) -> tuple[_Iterate, Array]:
        old, damping = carry
        step, multiplier = _step(old, damping, lower, upper)
        y = jnp.clip(old.y + step, lower, upper)
        new = _linearised(residuals, y * jax.lax.rsqrt(jnp.maximum(y @ y, 1)))
        accepted = (new.value < old.value) & jnp.isfinite(new.curvature.sum())
        damping = jnp.where(accepted, _LIGHTER * damping, _HEAVIER * damping + multiplier / 10)
        fitting = jnp.linalg.norm(new.gradient) + precision.tiny**0.5  # this much keeps a step in the ball
        return select(accepted, new, old), jnp.where(call == 0, fitting, damping)

    # The first pass has no gradient to follow, so it evaluates the start: `residuals` is compiled once.
    zero = jnp.zeros_like(lower)
    unknown = _Iterate(zero, jnp.array(jnp.inf, float), zero, jnp.outer(zero, zero))
    return jax.lax.fori_loop(0, calls, iterate, (unknown, jnp.ones(())))[0].y


def least_squares_subject_to(residuals: Vectors, constraints: Vectors, lower: Array, upper: Array) -> Array:
    """The same, where the constraints are at most 0, or else as near to that as it gets."""
    free, zero, precision = least_squares(residuals, lower, upper), jnp.zeros_like(lower), jnp.finfo(lower.dtype)

    def constrained() -> Array:
        start, least = _linearised(residuals, zero), precision.tiny**0.5
        unit = jnp.linalg.norm(start.gradient) + precision.eps**0.5 * jnp.trace(start.curvature) + least
        slopes = jnp.linalg.norm(jax.jacfwd(constraints)(zero), axis=1)
        units = slopes + 1e-3 * jnp.abs(constraints(zero)) + least

        def outputs(y: Array) -> Array:
            change = jnp.sum(residuals(y) ** 2) / 2 - start.value
            return jnp.hstack([change / unit, constraints(y) / units, (y @ y - 1) / 2])

        hessian, room = start.curvature / unit + 1e-3 * jnp.eye(len(zero)), (lower == upper).astype(float)
        y = minimise_subject_to(outputs, zero, jnp.maximum(lower - room, -1), jnp.minimum(upper + room, 1), hessian)
        return jnp.clip(y, lower, upper)

    return jax.lax.cond((constraints(free) > 0).any(), constrained, lambda: free)


def _linearised(residuals: Vectors, y: Array) -> _Iterate:
    found, along = jax.linearize(residuals, y)
    slopes = jax.vmap(along)(jnp.eye(len(y)))
    return _Iterate(y, found @ found / 2, slopes @ found, slopes @ slopes.T)


def _step(at: _Iterate, damping: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The step, and the ball's multiplier. It goes along the ball's wall and any bounds that the slope presses on."""
    free = ~(((at.y <= lower) & (at.gradient >= 0)) | ((at.y >= upper) & (at.gradient <= 0)))
    gradient, normal, identity = jnp.where(free, at.gradient, 0), jnp.where(free, at.y, 0), jnp.eye(len(free))
    pressed = (at.y @ at.y > _ON_THE_WALL) & (gradient @ normal < 0)
    multiplier = jnp.where(pressed, -(gradient @ normal) / (normal @ normal), 0)
    damped = jnp.where(free[:, None] & free[None], at.curvature + (damping + multiplier) * identity, identity)
    downhill, outward = jax.scipy.linalg.cho_solve((cholesky(damped), True), jnp.stack([-gradient, normal], axis=1)).T
    beyond = ((at.y @ at.y - 1) / 2 + normal @ downhill) / (normal @ outward)
    return downhill - jnp.where(pressed, jnp.maximum(beyond, 0), 0) * outward, multiplier
