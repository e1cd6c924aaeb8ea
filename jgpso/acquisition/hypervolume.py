"""The acquisition with several objectives: the expected gain in hypervolume, along random directions.

The hypervolume is the mean, over directions from a reference point, of the m-th power of the distance to the front.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.acquisition.base import Acquisition, Draws, Refine
from jgpso.models.posterior import Posterior
from jgpso.support import draw, keys
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points

_DIRECTIONS = 256
_DEVIATION_FACTOR = 0.5  # times κ
_MARGIN = 0.4  # of the front's span, between its worst values and the reference
_LEAST_SPAN = 0.01  # of the values' own
_LOWEST_LEVEL = 0.85  # a quantile of the values

Depths = Float[Array, "directions"]  # how far from the reference each ray is dominated


class Hypervolume(Acquisition):
    """The points of a batch are chosen in turn. Earlier and pending ones join the front at their means.

    Where the front should be `extended`, the reference also lies behind most of the data, so that its ends can grow.
    """

    def __init__(
        self, posterior: Posterior, pending: Data | None, kappa: float, key: PRNGKeyArray, extended: Array
    ) -> None:
        super().__init__(posterior, pending)
        (level_key, ray_key), front = keys.fork(key, 2), posterior.front_values
        self.kappa, (ideal, self.span) = kappa, _frame(level_key, posterior, extended)
        directions = jnp.abs(draw.normal(ray_key, (_DIRECTIONS, len(ideal)))) + 1e-6
        self.reference, self.directions = ideal + self.span, directions / jnp.linalg.norm(directions, axis=1)[:, None]
        self.reached = jnp.maximum(_highest(jax.vmap(self._depths)(front), jnp.isfinite(front[:, 0])), 0)
        if pending is not None:
            deepened = jax.vmap(self._deepened, (None, 0))(self.reached, pending.points)
            self.reached = jnp.maximum(self.reached, _highest(deepened, pending.mask))

    def loss(self, x: Point) -> Array:
        return self._loss(self.reached, x)

    def choose(self, drawn: Draws, refine: Refine | None = None) -> Points:
        def score(reached: Depths, x: Point) -> Array:
            return self.unless_ruled_out(self._loss(reached, x), x)

        def take(reached: Depths, drawn: Points) -> tuple[Depths, Point]:
            best = drawn[jnp.argmin(jax.vmap(score, (None, 0))(reached, drawn))]
            best = best if refine is None else refine(functools.partial(score, reached), best)
            return self._deepened(reached, best), best

        return jax.lax.scan(take, self.reached, drawn)[1]

    def _loss(self, reached: Depths, x: Point) -> Array:
        """Up to a constant. Softplus stands in for the expected improvement along each ray."""
        m, sigma = self.with_pending.outputs(x)
        likely, hoped = (self._depths_of(targets) for targets in (m, m - _DEVIATION_FACTOR * self.kappa * sigma))
        width = 0.6 * (hoped - likely) + 1e-5
        log_gains = jnp.log(width) + _log_softplus((likely - reached) / width)
        log_gain = jax.nn.logsumexp(log_gains + (len(self.span) - 1) * jnp.log(jnp.maximum(reached, 0.1)))
        return -jnp.where(reached.max() > 0, log_gain, 0) - self.with_pending.log_feasibility(x)

    def _deepened(self, reached: Depths, x: Point) -> Depths:
        means = self.posterior.outputs(x)[0]
        depths = self._depths_of(means)
        return jnp.where((self.posterior.excess(means) <= 0).all() & (depths > reached), depths, reached)

    def _depths_of(self, targets: Array) -> Depths:
        return self._depths(self.posterior.warp.value(targets)[: len(self.span)])

    def _depths(self, objectives: Float[Array, "m"]) -> Depths:
        return jnp.min(jnp.clip((self.reference - objectives) / self.span, -1e6, 1e6)[None] / self.directions, axis=1)


def _frame(key: PRNGKeyArray, posterior: Posterior, extended: Array) -> tuple[Array, Array]:
    """The ideal point, and the way from it to the reference, which lies behind the front."""
    data, front, seen = posterior.data, posterior.front_values, posterior.values(posterior.targets)
    seen, level = posterior.kind.split(seen)[0], _LOWEST_LEVEL + (1 - _LOWEST_LEVEL) * draw.uniform(key, ())
    poor = jnp.nan_to_num(jnp.sort(seen, axis=0)[jnp.minimum((level * data.count).astype(int), data.count - 1)])
    on_front = jnp.isfinite(front[:, 0])
    ideal, nadir = (jnp.where(on_front[0], end, poor) for end in (front.min(axis=0), _highest(front, on_front)))
    nadir = jnp.where(extended, jnp.maximum(nadir, poor), nadir)
    span = jnp.maximum(nadir - ideal, _LEAST_SPAN * (_highest(seen, data.mask) - ideal))
    return ideal, (1 + _MARGIN) * jnp.where(span > 0, span, 1 + jnp.abs(ideal))


def _highest(rows: Array, counted: Array) -> Array:
    return jnp.max(rows, axis=0, where=counted[:, None], initial=-jnp.inf)


def _log_softplus(x: Array) -> Array:
    return jnp.where(x < -10, x, jnp.log(jax.nn.softplus(jnp.maximum(x, -10))))
