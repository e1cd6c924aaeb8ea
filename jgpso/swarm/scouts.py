"""Scouts change one coordinate of the best point. They find what is separable, which no local model can.

Each axis remembers its last probes as rises over the best value. If f is separable these stay true while other
coordinates change, so all the scouts of one axis add up to a global line search.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jgpso.swarm.particles import Point, Points, Values

_PROBES = 24  # remembered on each axis
_GLOBAL_SHARE, _LOCAL_STEPS = 0.75, (5e-3, 0.1)
_OPTIMISM = 0.05


class Scouts(NamedTuple):
    positions: Float[Array, "D probes"]
    rises: Float[Array, "D probes"]  # +inf where there is no probe yet
    sent: Int[Array, ""]  # axes and slots take turns by this count
    success: Float[Array, ""]  # a running mean of how often a scout lowers the best value

    def turns(self, scouting: Bool[Array, "N"], dim: Any) -> tuple[Array, Array]:
        """For each particle that scouts, its axis among the first `dim`, and its slot there."""
        turn, axis = jnp.divmod(self.sent + jnp.cumsum(scouting), jnp.asarray(dim, int))
        return axis, turn % _PROBES

    def propose(self, scouting: Bool[Array, "N"], best: Point, uniform: Float[Array, "2 N"], dim: Any) -> Points:
        axes, _ = self.turns(scouting, dim)
        kind, u = uniform
        far = jax.vmap(_likeliest_gap)(self.positions[axes], self.rises[axes], best[axes], u)
        side = 3 * (2 * (kind - _GLOBAL_SHARE) / (1 - _GLOBAL_SHARE) - 1) / 2  # about as wide as a normal step
        near = best[axes] + side * _LOCAL_STEPS[0] * (_LOCAL_STEPS[1] / _LOCAL_STEPS[0]) ** u
        coordinates = jnp.clip(jnp.where(kind < _GLOBAL_SHARE, far, near), 0, 1)
        return jnp.where(axes[:, None] == jnp.arange(len(best))[None], coordinates[:, None], best[None])

    def report(
        self, scouting: Bool[Array, "N"], x: Points, values: Values, best: Point, best_value: Array, dim: Any
    ) -> "Scouts":
        """Take in a batch. `best` and `best_value` are from before it."""
        (axes, slots), each, winner = self.turns(scouting, dim), jnp.arange(len(x)), jnp.argmin(values)
        worst = jnp.max(self.rises, axis=1, where=jnp.isfinite(self.rises), initial=0)[axes]
        rises = jnp.where(jnp.isfinite(values - best_value), values - best_value, worst)
        # A scout that becomes the best point trades places with it, and its whole axis rises by the gain.
        won = (each == winner) & (rises < 0)
        positions, gain = jnp.where(won, best[axes], x[each, axes]), -jnp.minimum(rises[winner], 0)
        rows = jnp.where(scouting, axes, len(best))  # out of range, so dropped
        all_rises = self.rises.at[rows, slots].set(jnp.where(won, 0, rises), mode="drop")
        count = scouting.sum(dtype=jnp.int32)
        return Scouts(
            self.positions.at[rows, slots].set(positions, mode="drop"),
            all_rises.at[rows[winner]].add(gain, mode="drop"),
            self.sent + count,
            self.success + (jnp.sum(scouting & (rises < 0)) - count * self.success) / (10 * dim + count),
        )


def no_scouts(dim: int) -> Scouts:
    unprobed = jnp.full((dim, _PROBES), jnp.inf, float)
    return Scouts(jnp.zeros((dim, _PROBES)), unprobed, jnp.zeros((), jnp.int32), jnp.zeros(()))


def _likeliest_gap(positions: Array, rises: Array, best: Array, u: Array) -> Array:
    """A point in the gap between probes where the least curvature would give a new lowest value.

    A parabola through two probes at heights y₁ and y₂ above the aim needs a curvature of ((√y₁ + √y₂) / width)².
    """
    rises = jnp.append(rises, 0)
    probed = jnp.isfinite(rises)
    positions, rises = jax.lax.sort_key_val(jnp.where(probed, jnp.append(positions, best), 2), rises)
    above = rises - rises.min()
    typical = jnp.sort(above)[probed.sum() // 2]
    roots = jnp.sqrt(above + _OPTIMISM * typical + jnp.finfo(rises.dtype).tiny)
    # The walls count as high as the probes next to them.
    left, right = jnp.append(0, positions), jnp.minimum(jnp.append(positions, 1), 1)
    left_root, right_root = jnp.append(roots[0], roots), jnp.append(roots, jnp.inf)
    right_root = jnp.where(jnp.isfinite(right_root), right_root, left_root)
    gap = jnp.argmax(jnp.where(left <= 1, (right - left) / (left_root + right_root), -1))
    vertex = left_root[gap] / (left_root[gap] + right_root[gap])
    return left[gap] + (right[gap] - left[gap]) * jnp.clip(vertex + 0.4 * (u - 0.5), 0.1, 0.9)
