"""The aim with several objectives: a front of more hypervolume. Points are steps away from the centre.

The hypervolume is the mean, over directions from a reference point, of the m-th power of the distance to the front.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.algorithms.adaptive import jump
from jgpso.algorithms.adaptive.neighbourhood import Neighbourhood
from jgpso.algorithms.adaptive.outlook import Outlook
from jgpso.algorithms.adaptive.turn import Turn
from jgpso.problems.front import Front
from jgpso.support import draw
from jgpso.swarm.particles import Point

_DIRECTIONS, _CLIMB_CALLS = 256, 10
_HOPE = 0.5  # times κ: the factor on the deviation
_MARGIN = 0.4  # of the front's span, between its worst values and the reference
_LEAST_SPAN = 0.01  # of the values' own
_LOWEST_LEVEL = 0.85  # a quantile of the values


class Widest(NamedTuple):
    outlook: Outlook
    reference: Float[Array, "m"]
    span: Float[Array, "m"]  # from the ideal point to the reference
    directions: Float[Array, "directions m"]
    depths: Float[Array, "directions"]  # how far the front reaches along each
    kappa: float

    def depth(self, objectives: Array) -> Float[Array, "directions"]:
        return jnp.min(jnp.clip((self.reference - objectives) / self.span, -1e6, 1e6)[None] / self.directions, axis=1)

    def score(self, step: Array) -> Array:
        """The logarithm of the expected gain, and of the chances to be feasible. Softplus stands in for EI's curve."""
        outlook, m = self.outlook, len(self.span)
        mean, sigma = outlook.mean(step), outlook.deviation(step)
        likely, hoped = self._depth_of(mean), self._depth_of(mean - _HOPE * self.kappa * sigma)
        doubt = 0.6 * (hoped - likely) + 1e-5
        log_gains = jnp.log(doubt) + _log_softplus((likely - self.depths) / doubt)
        gain = jax.nn.logsumexp(log_gains + (m - 1) * jnp.log(jnp.maximum(self.depths, 0.1)))
        score = jnp.where(self.depths.max() > 0, gain, 0) + outlook.log_feasibility(mean, sigma)
        return jnp.where(outlook.near.likely_to_fail(step) | jnp.isnan(score), -jnp.inf, score)

    def depths_with(self, step: Array) -> Float[Array, "directions"]:
        """As if the point had been evaluated at its mean."""
        mean = self.outlook.mean(step)
        depths = self._depth_of(mean)
        return jnp.where((self.outlook.excess(mean) <= 0).all() & (depths > self.depths), depths, self.depths)

    def filled(self, steps: Float[Array, "N candidates D"], jumping: bool, reach: Array) -> Float[Array, "N D"]:
        """Each particle in turn takes its best draw, and if `jumping` climbs the score from there."""

        def choose(depths: Array, drawn: Array) -> tuple[Array, Array]:
            aim = self._replace(depths=depths)
            best = drawn[jnp.argmax(jax.vmap(aim.score)(drawn))]
            if jumping:
                best = jump.descend(lambda step: -aim.score(step), self.outlook.near, best, reach, _CLIMB_CALLS, 1e-3)
            return aim.depths_with(best), best

        return jax.lax.scan(choose, self.depths, steps)[1]

    def _depth_of(self, targets: Array) -> Float[Array, "directions"]:
        return self.depth(self.outlook.warp.value(targets)[: len(self.span)])


def widest(key: PRNGKeyArray, outlook: Outlook, front: Front, turn: Turn, kappa: float) -> Widest:
    """Awaited points count as if they had been evaluated at their means."""
    level_key, direction_key = jax.random.split(key)
    ideal, span = _frame(level_key, outlook.near, front, turn.wide)
    directions = jnp.abs(draw.normal(direction_key, (_DIRECTIONS, len(span)))) + 1e-6
    directions /= jnp.linalg.norm(directions, axis=1, keepdims=True)
    aim = Widest(outlook, ideal + span, span, directions, jnp.zeros(_DIRECTIONS), kappa)
    aim = aim._replace(depths=_deepest(jax.vmap(aim.depth)(front.values), front.mask))
    if turn.awaited is None:
        return aim
    steps = turn.awaited.points - outlook.near.centre[None]
    depths = jnp.maximum(aim.depths, _deepest(jax.vmap(aim.depths_with)(steps), turn.awaited.mask))
    return aim._replace(depths=depths, outlook=outlook.awaiting(steps, turn.awaited.count))


def centre(key: PRNGKeyArray, front: Front, least_infeasible: Point) -> Point:
    return jnp.where(front.mask[0], members(front, draw.uniform(key, ()), jnp.ones(())), least_infeasible)


def members(front: Front, uniform: Array, closeness: Array) -> Array:
    """Random points of the front, as likely as they have room and `closeness`."""
    span = _highest(front.values, front.mask) - front.values.min(axis=0)
    scaled = jnp.where(front.mask[:, None], front.values / jnp.where(span > 0, span, 1)[None], 1e3)
    gaps = jnp.abs(scaled[:, None] - scaled[None]).sum(axis=-1)
    room = jnp.min(gaps, axis=1, where=~jnp.eye(len(gaps), dtype=bool), initial=1) + 0.02
    chances = jnp.cumsum(jnp.where(front.mask, room * closeness, 0))
    return front.points[jnp.searchsorted(chances, uniform * chances[-1], method="compare_all")]


def _frame(key: PRNGKeyArray, near: Neighbourhood, front: Front, wide: Array) -> tuple[Array, Array]:
    """The ideal point, and the way from it to the reference, which lies behind the front.

    In the wide view it also lies behind most of the data, so that the front can grow at its ends.
    """
    seen, level = near.kind.split(near.data.values)[0], _LOWEST_LEVEL + (1 - _LOWEST_LEVEL) * draw.uniform(key, ())
    ordered = jnp.sort(jnp.where(near.data.mask[:, None], seen, jnp.inf), axis=0)
    poor = jnp.nan_to_num(ordered[jnp.minimum((level * near.data.count).astype(int), near.data.count - 1)])
    ideal = jnp.where(front.mask[0], front.values.min(axis=0), poor)
    nadir = jnp.where(front.mask[0], _highest(front.values, front.mask), poor)
    nadir = jnp.where(wide, jnp.maximum(nadir, poor), nadir)
    span = jnp.maximum(nadir - ideal, _LEAST_SPAN * (_highest(seen, near.data.mask) - ideal))
    return ideal, (1 + _MARGIN) * jnp.where(span > 0, span, 1 + jnp.abs(ideal))


def _highest(rows: Array, counted: Array) -> Array:
    return jnp.max(rows, axis=0, where=counted[:, None], initial=-jnp.inf)


def _deepest(depths: Array, counted: Array) -> Array:
    return jnp.maximum(_highest(depths, counted), 0)


def _log_softplus(x: Array) -> Array:
    return jnp.where(x < -10, x, jnp.log(jax.nn.softplus(jnp.maximum(x, -10))))
