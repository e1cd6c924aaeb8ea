"""Local penalisation: a chosen point rules out the ball around it in which f cannot fall to its lowest value."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.acquisition.fitted import Fitted
from jgpso.acquisition.scores import log_penalty
from jgpso.acquisition.search import minimise
from jgpso.swarm.particles import Point, Points

_SAME = 1e-5  # points this close are one


class Scored(NamedTuple):
    """A point, its prediction, and the logarithm of its acquisition. It may be stacked."""

    x: Array
    m: Array
    s: Array
    merit: Array


class Penaliser(NamedTuple):
    lowest: Array
    lipschitz: Array

    def __call__(self, x: Point, chosen: Scored) -> Array:
        return log_penalty(_distance(x, chosen.x), chosen.m, chosen.s, self.lowest, self.lipschitz)


def greedy(pool: Scored, penaliser: Penaliser, count: int) -> Scored:
    """`count` of the pool, each the best under the penalties of those before it. None is taken twice."""

    def choose(scores: Array, _: None) -> tuple[Array, Scored]:
        chosen = jax.tree.map(lambda column: column[jnp.argmax(scores)], pool)
        scores += jax.vmap(lambda x: penaliser(x, chosen))(pool.x)
        return jnp.where(jax.vmap(_distance, (0, None))(pool.x, chosen.x) < _SAME, -jnp.inf, scores), chosen

    return jax.lax.scan(choose, jnp.nan_to_num(pool.merit, nan=-jnp.inf), length=count)[1]


def lipschitz(model: Fitted, samples: Points) -> Array:
    """The steepest slope of the mean; 10 if it is flat."""
    steepest = (_steepest_gradient if model.surrogate.differentiable else _steepest_chord)(model, samples)
    return jnp.where(steepest >= 1e-7, steepest, 10)


def _steepest_gradient(model: Fitted, samples: Points) -> Array:
    """It is searched from the steepest of the samples and of as many of the newest data."""

    def flatness(x: Point) -> Array:
        return -jnp.sum(jax.grad(model.mean)(x) ** 2)

    # On a point itself, autodiff misses a Matérn kernel's curvature.
    beside_data = 0.5 + 0.999 * (model.data.points[: len(samples)] - 0.5)
    starts = jnp.vstack([samples, beside_data])
    return jnp.sqrt(-minimise(flatness, starts[jnp.argmin(jax.vmap(flatness)(starts))], calls=20)[1])


def _steepest_chord(model: Fitted, samples: Points) -> Array:
    """From each sample, a tenth of the way to the next."""
    ends = 0.9 * samples + 0.1 * jnp.roll(samples, 1, axis=0)
    before, after = jax.vmap(jax.vmap(model.mean))(jnp.stack([samples, ends]))
    return jnp.max(jnp.abs(after - before) / jax.vmap(_distance)(samples, ends))


def _distance(x: Point, y: Point) -> Array:
    """It is never quite 0, where the root has no gradient."""
    return jnp.sqrt(jnp.sum((x - y) ** 2) + jnp.finfo(x.dtype).eps ** 2)
