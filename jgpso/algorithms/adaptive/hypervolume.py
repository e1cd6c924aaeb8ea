"""The acquisition with several objectives: a front of more hypervolume. The episode's swarm is that front."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.hypervolume import Depths, rays
from jgpso.algorithms.adaptive.episode import Episode, Step
from jgpso.algorithms.adaptive.jump import Jump
from jgpso.algorithms.adaptive.parts import Aim, Draws
from jgpso.problems.front import Front
from jgpso.support import draw, keys
from jgpso.surrogates.local.neighbourhood import Neighbourhood
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.swarm.particles import Point, Points

_CLIMB_CALLS, _CLIMB_TOLERANCE = 10, 1e-3
_HOPE = 0.5  # times κ: the factor on the deviation
_MARGIN = 0.4  # of the front's span, between its worst values and the reference
_LEAST_SPAN = 0.01  # of the values' own
_LOWEST_LEVEL = 0.85  # a quantile of the values


@dataclasses.dataclass(frozen=True)
class Hypervolume:
    """Each particle in turn climbs from its best draw. Earlier and awaited points count at their means."""

    kappa: float
    climbs: bool
    ruled_out: Callable[[LocalPosterior, Point], Array]
    differentiable: bool

    def aim(self, key: PRNGKeyArray, episode: Episode, posterior: LocalPosterior, step: Step) -> Aim:
        (level_key, ray_key, search_key), front, near = keys.fork(key, 3), episode.swarm, posterior.near
        fan = rays(ray_key, *_frame(level_key, near, front, step.view.wide))

        def depths_of(targets: Array) -> Depths:
            return fan.depths(posterior.warp.value(targets)[: len(fan.span)])

        def deepened(depths: Depths, x: Point) -> Depths:
            mean = posterior.mean(x)
            return jnp.where((posterior.excess(mean) <= 0).all() & (depths_of(mean) > depths), depths_of(mean), depths)

        reached, awaiting = jnp.maximum(_highest(jax.vmap(fan.depths)(front.values), front.mask), 0), posterior
        if (awaited := step.awaited) is not None:
            reached = jnp.maximum(
                reached, _highest(jax.vmap(deepened, (None, 0))(reached, awaited.points), awaited.mask)
            )
            awaiting = posterior.awaiting(awaited)

        def score(depths: Depths, x: Point) -> Array:
            mean, sigma = awaiting.predict(x)
            gain = fan.log_gain(depths, depths_of(mean), depths_of(mean - _HOPE * self.kappa * sigma))
            promise = jnp.where(depths.max() > 0, gain, 0) + posterior.log_feasibility(mean, sigma)
            return jnp.where(self.ruled_out(posterior, x) | jnp.isnan(promise), jnp.inf, -promise)

        def take(depths: Depths, drawn: Points) -> tuple[Depths, Point]:
            loss = functools.partial(score, depths)
            best = drawn[jnp.argmin(jax.vmap(loss)(drawn))]
            if self.climbs:
                jump = Jump(search_key, posterior, step, self.differentiable)
                climbed = near.kind.rounded(jump.free(loss, best, _CLIMB_CALLS, _CLIMB_TOLERANCE))
                best = jnp.where(self.ruled_out(posterior, climbed), best, climbed)
            return deepened(depths, best), best

        def choose(drawn: Draws) -> Points:
            return jax.lax.scan(take, reached, drawn)[1]

        return Aim(functools.partial(score, reached), lambda: near.centre, choose)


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
