"""The inner searches in a box: a quasi-Newton descent, of which optax has none with bounds, and one without slopes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from jgpso.models.base import Ellipsoid
from jgpso.support import draw
from jgpso.support.linalg import cholesky
from jgpso.support.padding import batch_max
from jgpso.support.trees import select

_TRIES, _WIDEST, _NARROWEST = 24, 0.3, 1e-6
_MOST_FOR_BFGS = 100  # variables
_FIRST_STEP = 0.15  # of the way to an ellipsoid's wall


class _Iterate(NamedTuple):
    x: Array
    value: Array
    gradient: Array


class _Search(NamedTuple):
    at: _Iterate
    inverse_hessian: Array
    scaled: Array  # whether any curvature has been measured
    stride: Array
    blocked: Array  # coordinates at a bound through which a failed step tried to leave
    calls: Array
    finished: Array


def minimise(
    function: Callable[[Array], Array],
    start: Array,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    calls: int = 40,
    tolerance: ArrayLike = 1e-9,
    shape: Array | None = None,
) -> tuple[Array, Array]:
    """A local minimiser and its value, by projected BFGS with backtracking.

    It stops after `calls` gradients, or once a step promises less than `tolerance`. It never ends above the start.
    `shape` is a first guess of the inverse Hessian, up to a factor. Its ellipsoid holds the first step.
    """
    guess = jnp.eye(len(start)) / 100 if shape is None else shape

    def iterate(search: _Search) -> _Search:
        old, h = search.at, search.inverse_hessian
        held = ((old.x <= lower) & (old.gradient >= 0)) | ((old.x >= upper) & (old.gradient <= 0))
        held |= search.blocked & ((old.x <= lower) | (old.x >= upper))
        direction = _newton(h, old.gradient, held)
        # Until the curvature is known, the gradient gives only a direction.
        direction /= jnp.where(search.scaled, 1, jnp.sqrt(jnp.abs(direction @ old.gradient)) + jnp.finfo(h.dtype).tiny)
        aim = old.x + search.stride * direction
        x = jnp.clip(aim, lower, upper)
        new = _Iterate(x, *jax.value_and_grad(function)(x))
        s, y = x - old.x, new.gradient - old.gradient
        accepted = (new.value < old.value) & jnp.isfinite(new.gradient).all()
        updated = _bfgs(jnp.where(search.scaled, h, s @ y / (y @ guess @ y) * guess), s, y)
        curved = accepted & (s @ y > 0) & jnp.isfinite(updated).all()
        # Clipping bends a step, perhaps out of a valley. If it fails, the next goes only as far as the first wall.
        to_wall = jnp.min(jnp.where((x != aim) & (s != 0), s / (aim - old.x), jnp.inf))
        retreat = jnp.where(to_wall < 0.99, to_wall * (1 + 1e-4), 0.3)
        stride = jnp.where(curved | (search.calls == 0), 1, search.stride * jnp.where(accepted, 3, retreat))
        blocked = ~accepted & (search.blocked | ((x != aim) & (s == 0)))
        finished = (search.calls > 0) & ~(jnp.abs(old.gradient @ s) > tolerance)
        h = jnp.where(curved, updated, h)
        at = select(accepted, new, old)
        return _Search(at, h, search.scaled | curved, stride, blocked, search.calls + 1, finished)

    # The first pass has no gradient to follow, so it evaluates the start: `function` is compiled once.
    unknown = _Iterate(start, jnp.array(jnp.inf, float), jnp.zeros_like(start))
    no = jnp.array(False)
    first = _Search(unknown, guess, no, jnp.ones(()), jnp.zeros(len(start), bool), jnp.array(0), no)
    return jax.lax.while_loop(lambda search: (search.calls < calls) & ~search.finished, iterate, first).at[:2]


def _newton(h: Array, gradient: Array, held: Array) -> Array:
    """The quasi-Newton step that leaves the held coordinates as they are, by a Schur complement."""
    step = -h @ gradient

    def along_walls() -> Array:
        block = jnp.where(held[:, None] & held[None], h, jnp.eye(len(h)))
        forces = jax.scipy.linalg.cho_solve((cholesky(block), True), jnp.where(held, step, 0))
        return jnp.where(held, 0, step - h @ jnp.nan_to_num(forces))

    return jax.lax.cond(batch_max(held.any()), along_walls, lambda: step)


def _bfgs(h: Array, s: Array, y: Array) -> Array:
    hy, sy = h @ y, s @ y
    return h + ((1 + y @ hy / sy) * jnp.outer(s, s) - jnp.outer(hy, s) - jnp.outer(s, hy)) / sy


def _spectral_descent(
    function: Callable[[Array], Array], start: Array, lower: ArrayLike, upper: ArrayLike, calls: int
) -> Array:
    """Projected gradient steps of Barzilai and Borwein's length. They need no matrix, and never end above the start."""

    def iterate(call: Array, carry: tuple[_Iterate, Array]) -> tuple[_Iterate, Array]:
        old, rate = carry
        x = jnp.clip(old.x - rate * old.gradient, lower, upper)
        new = _Iterate(x, *jax.value_and_grad(function)(x))
        s, y = x - old.x, new.gradient - old.gradient
        accepted, first = (new.value < old.value) & jnp.isfinite(new.gradient).all(), 0.1 / jnp.linalg.norm(y)
        rate = jnp.where(
            call == 0, first, jnp.where(accepted, jnp.where(s @ y > 0, s @ s / (s @ y), 3 * rate), rate / 4)
        )
        return select(accepted, new, old), jnp.nan_to_num(rate, posinf=0)

    unknown = _Iterate(start, jnp.array(jnp.inf, float), jnp.zeros_like(start))
    return jax.lax.fori_loop(0, calls, iterate, (unknown, jnp.zeros(())))[0].x


def probe(
    function: Callable[[Array], Array],
    start: Array,
    key: PRNGKeyArray,
    rounds: int = 40,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    spans: Array | None = None,
) -> tuple[Array, Array]:
    """A local minimiser and its value, from values alone. It never ends above the start.

    Each round tries random steps of many lengths, around the length that last succeeded. The rows of `spans`
    take the place of the cube's axes.
    """
    factors = jnp.append(jnp.geomspace(4, 1 / 4, _TRIES - 1), 0)  # the last stays put, and so loses every tie

    def iterate(carry: tuple[Array, Array], directions: Array) -> tuple[tuple[Array, Array], Array]:
        x, length = carry
        tried = jnp.clip(x[None] + length * factors[:, None] * directions, lower, upper)
        values = jax.vmap(function)(tried)
        best = jnp.argmin(jnp.where(jnp.isnan(values), jnp.inf, values))
        length *= jnp.where(factors[best] > 0, jnp.sqrt(factors[best]), 0.5)
        return (tried[best], jnp.clip(length, _NARROWEST, _WIDEST)), values[best]

    directions = draw.normal(key, (rounds, _TRIES, len(start))) / len(start) ** 0.5
    directions = directions if spans is None else directions @ spans
    (x, _), values = jax.lax.scan(iterate, (start, jnp.array(_WIDEST / 3, float)), directions)
    return x, values[-1]


def minimiser(
    function: Callable[[Array], Array],
    start: Array,
    key: PRNGKeyArray | None = None,
    calls: int = 40,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    differentiable: bool = True,
    within: Ellipsoid | None = None,
    **descent: Any,
) -> Array:
    """A local minimiser of `function` between `lower` and `upper`, from `start`. It passes no gradients on.

    A `differentiable` function gets up to `calls` steps of projected BFGS, or past 100 variables of its gradient. Any
    other gets as many rounds of random steps from `key`. The search stays `within` an ellipsoid, and takes its steps in
    that shape.

    The keywords in `descent` go to BFGS, such as the `tolerance` at which it stops.
    """
    start, spans = jax.lax.stop_gradient(jnp.asarray(start, float)), None if within is None else within.back

    def walled(x: Array) -> Array:
        return function(x) if within is None else jnp.where(within.holds(x), function(x), jnp.inf)

    if not differentiable:
        if key is None:
            raise TypeError("key is needed to search a function that is not differentiable; got None")
        return jax.lax.stop_gradient(probe(walled, start, jax.random.fold_in(key, 1), calls, lower, upper, spans)[0])
    if len(start) > _MOST_FOR_BFGS:
        return jax.lax.stop_gradient(_spectral_descent(walled, start, lower, upper, calls))
    shape = {} if spans is None else {"shape": _FIRST_STEP**2 * spans.T @ spans}
    return jax.lax.stop_gradient(minimise(walled, start, lower, upper, calls, **shape | descent)[0])
