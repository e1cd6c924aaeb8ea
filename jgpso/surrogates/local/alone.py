"""A local model as an ordinary `Surrogate`, which finds its own centre and takes several steps in one fit."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.search import Ellipsoid
from jgpso.gp.padding import Data
from jgpso.support.precision import precise
from jgpso.surrogates.base import Surrogate
from jgpso.surrogates.local.model import FEW, LocalModel, ModelState, View
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.surrogates.training import by_given_row, training_data
from jgpso.swarm.particles import Point, Points, Values

_FIRST_ROUNDS, _ROUNDS = 16, 8  # of taking a neighbourhood, fitting, and learning the metric
_REACH = 2.0  # radii


class Model(NamedTuple):
    state: ModelState
    fits: Array
    posterior: Any  # this and the scale are None in a search's state
    scale: Any


class LocalSurrogate(LocalModel, Surrogate):
    def completed(self, dim: int) -> Self:
        """With a value for every setting."""
        return self.with_defaults(memory=8 * dim + 40)

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Model:
        first = Model(self.completed(dim).first_state(key, dim), jnp.zeros((), jnp.int32), None, None)
        shapes = jax.eval_shape(self.fit, first, key, jnp.zeros((capacity, dim)), jnp.zeros(capacity))
        return jax.tree.map(lambda leaf: jnp.ones(leaf.shape, leaf.dtype), shapes)._replace(
            state=first.state, fits=first.fits
        )

    @precise
    def fit(self, model: Model, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        (data, scale), dim = training_data(points, values), points.shape[1]
        own, archive = self.completed(dim), Data(data.points, data.values[:, None], data.count)
        best = data.points[jnp.argmin(jnp.where(data.mask, data.values, jnp.inf))]
        view = View(best, data.count < FEW * (dim + 1), jnp.array(False), own.memory, whole=True)

        one_round = jax.jit(lambda state: own.update(state, key, archive, view))
        blank = jax.tree.map(jnp.zeros_like, one_round.eval_shape(model.state)[1])
        rounds = jnp.where(model.fits == 0, _FIRST_ROUNDS, _ROUNDS)
        state, posterior = jax.lax.fori_loop(0, rounds, lambda _, last: one_round(last[0]), (model.state, blank))
        return Model(state, model.fits + 1, posterior, scale)

    @precise
    def predict(self, model: Model, point: Point) -> tuple[Array, Array]:
        mean, deviation = model.posterior.in_values(jnp.asarray(point, float))
        least = jnp.finfo(mean.dtype).tiny
        return model.scale.offset + model.scale.spread * mean, jnp.maximum(model.scale.spread * deviation, least)

    def residuals(self, model: Model, points: Points, values: Values) -> tuple[Values, Values]:
        """Each near point is predicted from the others. No miss is expected, so that a memory takes them all."""
        posterior: LocalPosterior = model.posterior
        misses = jnp.where(posterior.near.data.mask, posterior.regression.misses(), 0)
        misses = jnp.zeros(len(values)).at[posterior.near.rows].set(misses)
        return by_given_row(model.scale, values, misses, jnp.zeros(len(values)))

    def sampler(self, model: Model, key: PRNGKeyArray) -> Callable[[Point], Array]:
        sample, (offset, spread) = precise(model.posterior.sampler)(key), model.scale
        return precise(lambda x: offset + spread * model.posterior.warp.value(sample(jnp.asarray(x, float))[None])[0])

    def trust_region(self, model: Model) -> Ellipsoid:
        return model.posterior.near.ball(model.posterior.near.centre, _REACH)

    def carried(self, model: Model) -> Model:
        return model._replace(posterior=None, scale=None)
