"""The many moves that each particle draws, for the acquisition to choose among."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms.adaptive.parts import Draws
from jgpso.support import draw, fields, keys
from jgpso.surrogates.local import axes
from jgpso.surrogates.local.neighbourhood import Neighbourhood
from jgpso.swarm.confinement import clip
from jgpso.swarm.moves import componentwise
from jgpso.swarm.particles import Point, Points

_KICKS, _PROBES = (0.12, 1.3), (0.05, 1.5)  # radii
_TUKEY = 3.21  # gives the variance 1
_MOST_CHANGED = 20  # coordinates in a probe, where they are too many for a full metric
_REDRAWN = 0.3  # the share of the wide view's probes that may go anywhere
_RELABELLINGS, _FROM_CENTRE, _FROM_OTHERS = 256, 0.6, 0.2  # the rest join the centre's labels to other reals


class Particle(NamedTuple):
    """A position `x`, a velocity `v`, and three influences: its own best `p`, the swarm's `g`, and the model's `h`.

    `step(z)` turns a vector of the local coordinates, in which the nearest points lie about 1 apart, into a step.
    """

    x: Array
    v: Array
    p: Array
    g: Array
    h: Array
    step: Callable[[Array], Array]


Drawer = Callable[[PRNGKeyArray, Neighbourhood, Particle, Array, ArrayLike, Array], Draws]


@dataclasses.dataclass(frozen=True)
class SwarmDraws:
    """A3's move with a kick, or for the share `probes` of the draws a probe. `boldness` is from 0 to 1."""

    omega: float
    phi_p: float
    phi_g: float
    phi_h: float
    kick: float
    candidates: int

    def __call__(
        self, key: PRNGKeyArray, near: Neighbourhood, swarm: Particle, boldness: Array, probes: ArrayLike, wide: Array
    ) -> Draws:
        move_key, uniform_key = keys.fork(key, 2)
        (x, v, p, g, h), reals = swarm[:5], len(near.metric.into)
        shape = len(boldness), self.candidates, reals
        # Without the barrier XLA would draw these again wherever they are used.
        uniform = jax.lax.optimization_barrier(
            draw.uniform(uniform_key, (*shape[:2], reals + 3 + 2 * len(near.centre)))
        )
        normal = _nearly_normal(uniform[..., :reals]) / math.sqrt(max(reals, 1))
        kicks = self.kick * _between(*_KICKS, boldness)[:, None, None] * normal

        influences = (self.phi_p, p), (self.phi_g, g), (self.phi_h, h)
        pulls = [jnp.broadcast_to(phi * near.local(target - x), shape) for phi, target in influences]
        moves = x + self.omega * v + near.steps(componentwise(move_key, pulls) + kicks)
        moves = axes.with_reals(near.kind, g, axes.reals(near.kind, moves))

        is_probe = (jnp.arange(self.candidates) < probes * self.candidates)[None, :, None]
        return near.kind.rounded(
            clip(jnp.where(is_probe, _probes(uniform[..., reals:], near, g, h, normal, wide), moves), 0, 1)
        )


@dataclasses.dataclass(frozen=True)
class GivenDraws:
    """A user's `move(key, particle)`, which gives one point."""

    move: Callable[[PRNGKeyArray, Particle], Point]
    candidates: int

    def __call__(
        self, key: PRNGKeyArray, near: Neighbourhood, swarm: Particle, boldness: Array, probes: ArrayLike, wide: Array
    ) -> Draws:
        shape = len(boldness), self.candidates, len(near.centre)

        def one(key: PRNGKeyArray, *vectors: Array) -> Point:
            return self.move(key, Particle._make([*vectors, swarm.step]))

        drawn = jax.vmap(jax.vmap(one))(
            jax.random.split(key, shape[:2]), *(jnp.broadcast_to(a, shape) for a in swarm[:5])
        )
        return near.kind.rounded(clip(drawn, 0, 1))


def particles(near: Neighbourhood, *vectors: Array) -> Particle:
    """Many at once: each vector has the axes (particles, candidates, D), of which the first two may have length 1."""

    def step(z: Array) -> Array:
        return axes.with_reals(near.kind, z, axes.reals(near.kind, near.steps(axes.reals(near.kind, z))))

    return Particle._make([*vectors, step])


def check(move: Callable[[PRNGKeyArray, Particle], Point], dim: int) -> None:
    """Refuse a move that could not serve. It is traced, and nothing is computed."""
    expected = (
        f"a JAX function (key, particle) that returns a point of shape {(dim,)}; particle has x, v, p, g, h, step(z)"
    )

    def arguments() -> tuple:
        return jax.random.key(0), Particle._make([*jnp.zeros((5, dim)), lambda z: z])

    fields.check_function("moves", move, expected, jnp.floating, arguments, (dim,))


def relabellings(key: PRNGKeyArray, near: Neighbourhood) -> tuple[Points, Array]:
    """Points that change a label or a few, of the centre or of another evaluated point; and which differ from it."""
    kind, dim, centre = near.kind, len(near.centre), near.centre[None]
    uniform = draw.uniform(key, (_RELABELLINGS, 2 + 2 * dim))
    pick, origin, coins, new_labels = jnp.split(uniform, [1, 2, 2 + dim], axis=1)
    others = near.data.points[(pick[:, 0] * near.data.count).astype(int)]
    others = jnp.where(
        origin < _FROM_CENTRE + _FROM_OTHERS, others, axes.with_reals(kind, centre, axes.reals(kind, others))
    )
    coins = axes.with_reals(kind, coins, jnp.ones_like(axes.reals(kind, coins)))
    changed = _at_least_one(coins, 0.5 / axes.count_labels(kind))
    points = kind.rounded(axes.relabelled(kind, jnp.where(origin < _FROM_CENTRE, centre, others), changed, new_labels))
    return points, axes.differ(axes.labels(kind, points), axes.labels(kind, centre)).any(axis=1)


def _probes(uniform: Array, near: Neighbourhood, g: Array, h: Array, normal: Array, wide: Array) -> Draws:
    """Steps from g or h, of many sizes. Half of them change every coordinate, and the others as few as one."""
    dim = len(near.centre)
    most = 1 if near.metric.is_full else _MOST_CHANGED / dim
    origin, size, breadth, coins, anywhere = jnp.split(uniform, [1, 2, 3, 3 + dim], axis=-1)
    start, share = jnp.where(origin < 0.5, h, g), _between(1 / dim, most, jnp.minimum(2 * breadth, 1))
    steps = near.steps(_between(*_PROBES, size) * normal * jax.lax.rsqrt(jnp.sqrt(share)))
    steps = jnp.where(wide & (size > 1 - _REDRAWN), anywhere - start, steps)
    changed = _at_least_one(coins, share)
    return axes.relabelled(near.kind, start + changed * steps, changed, anywhere)


def _nearly_normal(u: Array) -> Array:
    """By Tukey's quantile function with λ = 1/4. It needs no logarithm and no cosine, which are slow."""
    return jax.lax.optimization_barrier(_TUKEY * (jnp.sqrt(jnp.sqrt(u)) - jnp.sqrt(jnp.sqrt(1 - u))))


def _at_least_one(coins: Array, share: ArrayLike) -> Array:
    return (coins < share) | (coins == coins.min(axis=-1, keepdims=True))


def _between(low: float, high: float, share: Array) -> Array:
    return low * jnp.exp(math.log(high / low) * share)
