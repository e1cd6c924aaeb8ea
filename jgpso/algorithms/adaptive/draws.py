"""The many moves that each particle draws, for the GP to choose among. They are (particles, candidates, D)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms.adaptive import axes
from jgpso.algorithms.adaptive.neighbourhood import Neighbourhood
from jgpso.problems.kind import Kind
from jgpso.support import draw
from jgpso.swarm.confinement import clip
from jgpso.swarm.moves import componentwise

_KICKS, _PROBES = (0.12, 1.3), (0.05, 1.5)  # radii
_REDRAWN = 0.3  # the share of the wide view's probes that may go anywhere


class Guides(NamedTuple):
    """A particle's position and velocity, and its three influences. Each broadcasts to the draws."""

    x: Array
    v: Array
    p: Array
    g: Array
    h: Array


class Mover(NamedTuple):
    omega: float
    phi_p: float
    phi_g: float
    phi_h: float
    kick: float
    candidates: int

    def draws(
        self, key: PRNGKeyArray, near: Neighbourhood, guides: Guides, boldness: Array, probes: ArrayLike, wide: Array
    ) -> Array:
        """A3's move with a kick, or for the share `probes` of the draws a probe. `boldness` is from 0 to 1."""
        move_key, normal_key, uniform_key = jax.random.split(key, 3)
        shape, reals = (len(boldness), self.candidates, len(near.centre)), len(near.metric.into)
        normal = draw.normal(normal_key, (*shape[:2], reals)) / math.sqrt(max(reals, 1))
        kicks = self.kick * _between(*_KICKS, boldness)[:, None, None] * normal

        x, v, p, g, h = (jnp.broadcast_to(guide, shape) for guide in guides)
        pulls = [phi * near.local(target - x) for phi, target in ((self.phi_p, p), (self.phi_g, g), (self.phi_h, h))]
        moves = x + self.omega * v + near.steps(componentwise(move_key, pulls) + kicks)
        moves = axes.with_reals(near.kind, g, axes.reals(near.kind, moves))

        is_probe = (jnp.arange(self.candidates) < probes * self.candidates)[None, :, None]
        return clip(jnp.where(is_probe, _probes(uniform_key, near, g, h, normal, wide), moves), 0, 1)


def _probes(key: PRNGKeyArray, near: Neighbourhood, g: Array, h: Array, normal: Array, wide: Array) -> Array:
    """Steps from g or h, of many sizes. Half of them change every coordinate, and the others as few as one."""
    dim, uniform = g.shape[-1], draw.uniform(key, (*g.shape[:2], 3 + 2 * g.shape[-1]))
    origin, size, breadth, coins, anywhere = jnp.split(uniform, [1, 2, 3, 3 + dim], axis=-1)
    start, share = jnp.where(origin < 0.5, h, g), _between(1 / dim, 1, jnp.minimum(2 * breadth, 1))
    steps = near.steps(_between(*_PROBES, size) * normal / share**0.25)
    steps = jnp.where(wide & (size > 1 - _REDRAWN), anywhere - start, steps)
    changed = at_least_one(coins, share)
    return relabelled(near.kind, start + changed * steps, changed, anywhere)


def at_least_one(coins: Array, share: ArrayLike) -> Array:
    return (coins < share) | (coins == coins.min(axis=-1, keepdims=True))


def relabelled(kind: Kind, points: Array, changed: Array, uniform: Array) -> Array:
    """The points with new labels where they are to be changed."""
    if not kind.choices:
        return points
    is_label = np.broadcast_to(np.greater(kind.choices, 0), points.shape)
    return kind.rounded(jnp.where(changed & is_label, uniform, points))


def _between(low: float, high: float, share: Array) -> Array:
    return low * (high / low) ** share
