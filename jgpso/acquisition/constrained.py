"""The inner search under constraints: sequential quadratic programming in a box, at fixed shapes."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.support.linalg import cholesky
from jgpso.support.trees import select

_PRICE = 1e3  # of the largest violation, in units of the objective
_NEWTON_STEPS, _CENTRING = 25, 0.08


class _Iterate(NamedTuple):
    x: Array
    values: Array  # the objective, then the constraints
    jacobian: Array

    def merit(self, price: Array) -> Array:
        return self.values[0] + price * jnp.maximum(self.values[1:].max(), 0)


class _Search(NamedTuple):
    at: _Iterate
    hessian: Array  # of the Lagrangian
    reach: Array  # the trust region, as a share of the box
    calls: Array
    finished: Array


class _Interior(NamedTuple):
    steps: Array
    w: Array  # d, then t
    slack: Array
    dual: Array


def minimise_subject_to(
    function: Callable[[Array], Array], start: Array, lower: Array, upper: Array, hessian: Array, calls: int = 20
) -> Array:
    """A local minimiser of `function`'s first output where the others are at most 0, or else of the largest of those.

    Outputs, coordinates and `hessian`, a first guess, should be of order 1, and the box must have a volume.
    """
    tolerance = jnp.finfo(start.dtype).eps ** 0.6

    def evaluated(x: Array) -> _Iterate:
        jacobian, values = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
        return _Iterate(x, values, jacobian)

    def iterate(search: _Search) -> _Search:
        old, room, first = search.at, search.reach * (upper - lower), search.calls == 0
        walls = jnp.maximum(lower - old.x, -room), jnp.minimum(upper - old.x, room)
        step, multipliers = _quadratic_programme(search.hessian, old, *walls)
        step = jnp.where(first, 0, step)  # the first pass only evaluates the start, so `function` is compiled once
        new, price = evaluated(jnp.clip(old.x + step, lower, upper)), 1.5 * multipliers.sum() + tolerance
        accepted = first | ((new.merit(price) < old.merit(price)) & jnp.isfinite(new.jacobian).all())
        change = jnp.append(1, multipliers) @ (new.jacobian - old.jacobian)
        length = jnp.max(jnp.abs(step) / (upper - lower))
        reach = jnp.where(accepted, jnp.minimum(2 * search.reach, 1), length / 3)
        finished = ~first & ~(length > tolerance)
        return _Search(
            select(accepted, new, old), _damped_bfgs(search.hessian, step, change), reach, search.calls + 1, finished
        )

    outputs = len(jax.eval_shape(function, start))
    unknown = _Iterate(start, jnp.zeros(outputs), jnp.zeros((outputs, len(start))))
    first = _Search(unknown, hessian, jnp.ones(()), jnp.array(0), jnp.array(False))
    return jax.lax.while_loop(lambda search: (search.calls < calls) & ~search.finished, iterate, first).at.x


def _quadratic_programme(hessian: Array, at: _Iterate, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The step d and the constraints' multipliers, by a primal-dual interior-point method.

    It minimises ∇f·d + d·H d / 2 + price t with g + J d ≤ t and t ≥ 0, which always has a solution.
    """
    dim, g, jacobian = len(lower), at.values[1:], at.jacobian[1:]
    along, of_t = jnp.eye(dim, dim + 1), jnp.eye(1, dim + 1, dim)
    rows = jnp.vstack([jacobian @ along - of_t, -of_t, along, -along])
    limits = jnp.concatenate([-g, jnp.zeros(1), upper, -lower])
    curvature, slope = jnp.pad(hessian, (0, 1)), jnp.append(at.jacobian[0], _PRICE)
    enough = jnp.finfo(g.dtype).eps ** 0.7

    def newton(point: _Interior) -> _Interior:
        count, w, slack, dual = point
        aim = _CENTRING * (slack @ dual) / len(slack) / slack
        factor = cholesky(curvature + (rows.T * (dual / slack)[None]) @ rows)
        dw = -jax.scipy.linalg.cho_solve((factor, True), curvature @ w + slope + aim @ rows)
        d_slack = -rows @ dw
        d_dual = aim - dual - dual / slack * d_slack
        length = 0.995 / jnp.maximum(jnp.max(jnp.maximum(-d_slack / slack, -d_dual / dual)), 0.995)
        moved = _Interior(count + 1, w + length * dw, slack + length * d_slack, dual + length * d_dual)
        return select(jnp.isfinite(dw.sum() + length), moved, point._replace(steps=count + _NEWTON_STEPS))

    middle = (lower + upper) / 2
    w = jnp.append(middle, jnp.maximum((g + jacobian @ middle).max(), 0) + 1)
    slack = limits - rows @ w
    first = _Interior(jnp.array(0), w, slack, _PRICE / (len(g) + 1) / slack)
    last = jax.lax.while_loop(lambda at: (at.steps < _NEWTON_STEPS) & (at.slack @ at.dual > enough), newton, first)
    return last.w[:dim], last.dual[: len(g)]


def _damped_bfgs(hessian: Array, s: Array, y: Array) -> Array:
    """Powell's damping keeps it positive definite where the Lagrangian is not convex."""
    hs = hessian @ s
    share = jnp.where(s @ y < 0.2 * (s @ hs), 0.8 * (s @ hs) / (s @ hs - s @ y), 1)
    y = share * y + (1 - share) * hs
    updated = hessian - jnp.outer(hs, hs) / (s @ hs) + jnp.outer(y, y) / (s @ y)
    return jnp.where(jnp.isfinite(updated).all(), updated, hessian)
