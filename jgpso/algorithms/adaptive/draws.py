"""The many moves that each particle draws, for the acquisition to choose among."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.base import Draws
from jgpso.algorithms.adaptive.episode import Step
from jgpso.models.local.region import Region
from jgpso.models.posterior import Posterior, blank
from jgpso.problems.kind import Kind
from jgpso.support import draw, fields, keys
from jgpso.support.padding import Data
from jgpso.swarm.confinement import clip
from jgpso.swarm.moves import componentwise
from jgpso.swarm.particles import Point, Points

_KICKS, _PROBES = (0.12, 1.3), (0.05, 1.5)  # radii
_DISTANCES = np.geomspace(0.03, 1, 32)  # of scattered points, in radii
_TUKEY = 3.21  # gives the variance 1
_MOST_CHANGED = 20  # coordinates in a probe, where they are too many for a full metric
_REDRAWN = 0.3  # the share of the wide view's probes that may go anywhere
_RELABELLINGS, _FROM_CENTRE, _FROM_OTHERS = 256, 0.6, 0.2  # the rest join the centre's labels to other reals


class _Particle(NamedTuple):
    x: Array
    v: Array
    p: Array
    g: Array
    h: Array
    step: Callable[[Array], Array]


class Particle(_Particle):
    """A position `x`, a velocity `v`, and three influences: its own best `p`, the swarm's `g`, and the model's `h`.

    `step(z)` turns a vector of the local coordinates, in which the nearest points lie about 1 apart, into a step.
    `model` is the model that an acquisition sees. It is not one of the tuple's six fields.
    """

    model: Posterior


def particles(region: Region | None, model: Posterior, *vectors: Array) -> Particle:
    """One, or many: each vector then has the axes (particles, candidates, D), of which the first two may be 1."""
    particle = Particle._make([*vectors, region.step if region else jnp.asarray])
    particle.model = model
    return particle


@dataclasses.dataclass(frozen=True)
class SwarmDraws:
    """A3's move with a kick, or for the share `probes` of the draws a probe. `boldness` is from 0 to 1."""

    omega: float
    phi_p: float
    phi_g: float
    phi_h: float
    kick: float
    candidates: int
    used: Any  # how many of them are distinct; the rest only pad the shapes

    def __call__(self, key: PRNGKeyArray, step: Step, swarm: Particle, boldness: Array, probes: ArrayLike) -> Draws:
        (move_key, uniform_key), (x, v, p, g, h, _), region = keys.fork(key, 2), swarm, step.region
        domain, reals, shape = region.domain, region.reals, (len(boldness), self.candidates, region.reals)
        # Without the barrier XLA would draw these again wherever they are used.
        uniform = jax.lax.optimization_barrier(draw.uniform(uniform_key, (*shape[:2], reals + 3 + 2 * x.shape[-1])))
        normal = _nearly_normal(uniform[..., :reals]) / jnp.sqrt(jnp.maximum(domain.sizes(x.shape[-1])[0], 1))
        kicks = self.kick * _between(*_KICKS, boldness)[:, None, None] * normal

        influences = (self.phi_p, p), (self.phi_g, g), (self.phi_h, h)
        pulls = [jnp.broadcast_to(phi * region.to_local(target - x), shape) for phi, target in influences]
        moves = x + self.omega * v + region.to_cube(componentwise(move_key, pulls) + kicks)
        moves = domain.with_reals(g, domain.reals(moves))

        is_probe = (jnp.arange(self.candidates) < probes * self.used)[None, :, None]
        drawn = domain.project(
            clip(jnp.where(is_probe, _probes(uniform[..., reals:], step, g, h, normal), moves), 0, 1)
        )
        return jnp.where(np.arange(self.candidates)[None, :, None] < self.used, drawn, drawn[:, :1])


@dataclasses.dataclass(frozen=True)
class GivenDraws:
    """A user's `move(key, particle)`, which gives one point."""

    move: Callable[[PRNGKeyArray, Particle], Point]
    candidates: int

    def __call__(self, key: PRNGKeyArray, step: Step, swarm: Particle, boldness: Array, probes: ArrayLike) -> Draws:
        shape, model = (len(boldness), self.candidates, swarm.x.shape[-1]), swarm.model.with_draw()

        def one(key: PRNGKeyArray, *vectors: Array) -> Point:
            return self.move(key, particles(step.region, model, *vectors))

        vectors = (jnp.broadcast_to(vector, shape) for vector in swarm[:5])
        return step.region.domain.project(
            clip(jax.vmap(jax.vmap(one))(jax.random.split(key, shape[:2]), *vectors), 0, 1)
        )


Drawer = SwarmDraws | GivenDraws


def check(move: Callable[[PRNGKeyArray, Particle], Point], kind: Kind, dim: int) -> None:
    """Refuse a move that could not serve. It is traced, and nothing is computed."""
    expected = f"a JAX function (key, particle) that returns a point of shape {(dim,)}"
    expected += "; particle has x, v, p, g, h, step(z), model"

    def arguments() -> tuple:
        return jax.random.key(0), particles(None, blank(kind, dim), *jnp.zeros((5, dim)))

    fields.check_function("moves", move, expected, jnp.floating, arguments, (dim,))


def scattered(key: PRNGKeyArray, region: Region) -> Points:
    """The centre, and then random places at every distance from it where the minimum might lie."""
    directions = draw.normal(key, (len(_DISTANCES), region.reals)) / region.domain.sizes(len(region.centre))[0] ** 0.5
    steps = region.to_cube(_DISTANCES[:, None].astype(directions.dtype) * directions)
    return jnp.vstack([region.centre, region.domain.project(clip(region.centre[None] + steps, 0, 1))])


def relabellings(key: PRNGKeyArray, region: Region, data: Data) -> tuple[Points, Array]:
    """Points that change a label or a few, of the centre or of another evaluated point; and which differ from it."""
    domain, dim, centre = region.domain, len(region.centre), region.centre[None]
    uniform = draw.uniform(key, (_RELABELLINGS, 2 + 2 * dim))
    pick, origin, coins, new_labels = jnp.split(uniform, [1, 2, 2 + dim], axis=1)
    others = data.points[(pick[:, 0] * data.count).astype(int)]
    others = jnp.where(origin < _FROM_CENTRE + _FROM_OTHERS, others, domain.with_reals(centre, domain.reals(others)))
    coins = domain.variables(domain.with_reals(coins, jnp.ones_like(domain.reals(coins))), 1)
    changed = _at_least_one(coins, 0.5 / domain.sizes(dim)[1])
    points = domain.project(domain.with_labels(jnp.where(origin < _FROM_CENTRE, centre, others), changed, new_labels))
    return points, domain.label_distance(points, region.centre) > 0  # type: ignore[return-value]


def _probes(uniform: Array, step: Step, g: Array, h: Array, normal: Array) -> Draws:
    """Steps from g or h, of many sizes. Half of them change every coordinate, and the others as few as one."""
    region, dim = step.region, g.shape[-1]
    most = 1 if region.metric.is_full else _MOST_CHANGED / dim
    origin, size, breadth, coins, anywhere = jnp.split(uniform, [1, 2, 3, 3 + dim], axis=-1)
    start = jnp.where(origin < 0.5, h, g)
    share = _between(1 / region.domain.size(dim), most, jnp.minimum(2 * breadth, 1))
    steps = region.to_cube(_between(*_PROBES, size) * normal * jax.lax.rsqrt(jnp.sqrt(share)))
    steps = jnp.where(step.view.wide & (size > 1 - _REDRAWN), anywhere - start, steps)
    changed = _at_least_one(region.domain.variables(coins, 1), share)
    return region.domain.with_labels(start + changed * steps, changed, anywhere)


def _nearly_normal(u: Array) -> Array:
    """By Tukey's quantile function with λ = 1/4. It needs no logarithm and no cosine, which are slow."""
    return jax.lax.optimization_barrier(_TUKEY * (jnp.sqrt(jnp.sqrt(u)) - jnp.sqrt(jnp.sqrt(1 - u))))


def _at_least_one(coins: Array, share: ArrayLike) -> Array:
    return (coins < share) | (coins == coins.min(axis=-1, keepdims=True))


def _between(low: Any, high: float, share: Array) -> Array:
    return low * jnp.exp(jnp.log(high / low) * share)
