"""Batch Bayesian optimisation with local penalisation (González et al., 2016), with GPyOpt's defaults."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.acquisition import named, scores
from jgpso.acquisition.fitted import Fitted
from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_MEMORY, Belief
from jgpso.algorithms.modelled import Modelled
from jgpso.algorithms.rivals.archived import Archived
from jgpso.algorithms.rivals.penalisation import Penaliser, Scored, greedy, lipschitz
from jgpso.models.gp.kernel import Euclidean
from jgpso.problems.archive import best_first
from jgpso.support import draw
from jgpso.support.fields import without_gradients
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points, Values

_UNIFORM, _NEARBY, _ANCHORS, _SLOPE_SAMPLES = 192, 192, 5, 64
_GPYOPTS = "ei", "pi", "lcb"
_PLAUSIBLE = 2  # deviations below the mean
_NEARBY_STEPS = 1e-3, 0.3
_CALLS, _TOLERANCE = 8, 1e-3  # on a logarithm: a thousandth of the acquisition


class BoSearch(NamedTuple):
    archive: Data
    model: Any


class BayesianOptimisation(Modelled, Archived):
    """Each of a batch's `particles` points maximises the acquisition times the penalties of the points before it.

    `acquisition` is GPyOpt's "ei" or "pi", which take `jitter`, or its "lcb", which takes `kappa`. It may also be any
    name that `parts.acquisition` knows, or a function `(model, x)` of which lower is better.
    """

    # A model that has forgotten a region is unsure of it again, and the acquisition sends every batch back there.
    most_memory: ClassVar[int] = 1024

    particles: int = settings.size(50, high=MAX_MEMORY)
    initial: int = settings.size(5, 2, MAX_MEMORY)
    kernel: kernels.Kernel = settings.kernel(kernels.Matern52(1.0, Euclidean()))
    fit_steps: int = settings.size(10, high=1000)
    acquisition: Any = settings.acquisition("ei", *_GPYOPTS)
    jitter: float = settings.number(0.01, low=0)
    kappa: float = settings.number(2, low=0)

    @property
    def capacity(self) -> int:
        return self.memory

    def design(self, key: PRNGKeyArray, dim: int) -> Points:
        return draw.uniform(key, (self.initial, dim))

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> BoSearch:
        return BoSearch(self.first_archive(points, values), self.first_model(key, points.shape[1]))

    def ask(self, search: BoSearch, key: PRNGKeyArray) -> tuple[BoSearch, Points]:
        fit_key, sample_key = jax.random.split(key)
        carried, model = self.refit(search.model, search.archive, fit_key)
        return search._replace(model=carried), without_gradients(self)._batch(model, sample_key, self.particles)

    def belief(self, search: BoSearch, key: PRNGKeyArray) -> Belief:
        model = self.refit(search.model, search.archive, key)[1]
        (proposal,), aim, newest = self._batch(model, key, 1), self._screened(model, key, 1)[1], search.archive.points
        return Belief.of(model, lambda x: -self.scored(model, aim, x).merit, proposal, newest[: self.particles])

    def aim(self, model: Fitted, m: Values, s: Values) -> Array:
        """The value to improve on: the lowest mean at the data, less the jitter.

        Once no candidate can plausibly gain that much, the jitter would only send the batch to the far corners.
        """
        best = jnp.min(jax.vmap(model.mean)(model.data.points), where=model.data.mask, initial=jnp.inf)
        return jnp.where(jnp.min(m - _PLAUSIBLE * s) < best - self.jitter, best - self.jitter, best)

    def merit(self, m: Array, s: Array, aim: Array) -> Array:
        """The logarithm of one of GPyOpt's acquisitions. It has a slope however low it is."""
        if self.acquisition == "ei":
            return scores.log_expected_improvement(m, s, aim)
        if self.acquisition == "pi":
            return log_ndtr((aim - m) / s)
        return _log_softplus(scores.confidence_bound(m, s, self.kappa))

    def scored(self, model: Fitted, aim: Array, x: Point) -> Scored:
        m, s = _predicted(model, x)
        if isinstance(self.acquisition, str) and self.acquisition in _GPYOPTS:
            return Scored(x, m, s, self.merit(m, s, aim))
        # Penalties are factors, so a score must be made positive. Of -ln EI, the softplus gives back ln(1 + EI).
        return Scored(x, m, s, _log_softplus(-named.acquisition(self.acquisition, self.kappa)(model, x)))

    def _screened(self, model: Fitted, key: PRNGKeyArray, count: int) -> tuple[Scored, Array]:
        """Random candidates with their scores, and the aim."""
        x = _candidates(model.data, key, max(_UNIFORM, count))
        aim = self.aim(model, *jax.vmap(lambda point: _predicted(model, point))(x))
        return jax.vmap(lambda point: self.scored(model, aim, point))(x), aim

    def _batch(self, model: Fitted, key: PRNGKeyArray, size: int) -> Points:
        """Choose starts among random candidates, refine them all at once, and choose again among both.

        A start is refined under the penalties of those before it. The first five have none: they are GPyOpt's anchors.
        """
        count = size + _ANCHORS - 1
        candidates, aim = self._screened(model, key, count)
        penaliser = Penaliser(model.best, lipschitz(model, candidates.x[:_SLOPE_SAMPLES]))
        starts = greedy(candidates, penaliser, count)

        def refined(start: Point, place: Array) -> Scored:
            def loss(model: Fitted, x: Point) -> Array:
                penalties = jax.vmap(lambda chosen: penaliser(x, chosen))(starts)
                return -self.scored(model, aim, x).merit - jnp.sum(penalties, where=earlier)

            earlier = jnp.arange(count) <= place - _ANCHORS
            shape = _first_step(model.data, start) ** 2 * jnp.eye(len(start))
            end = model.minimiser(loss, start, calls=_CALLS, tolerance=_TOLERANCE, shape=shape)
            return self.scored(model, aim, end)

        ends = jax.vmap(refined)(starts.x, jnp.arange(count))
        return greedy(jax.tree.map(lambda *columns: jnp.concatenate(columns), ends, starts), penaliser, size).x


def _predicted(model: Fitted, x: Point) -> tuple[Array, Array]:
    m, s = model.objectives(x)
    return m[0], jnp.maximum(model.with_noise(s[0]), 1e-5)


def _first_step(data: Data, start: Point) -> Array:
    """An acquisition changes on the scale of the distance to the nearest datum."""
    squared = jnp.min(jnp.sum((data.points - start[None]) ** 2, axis=1), where=data.mask, initial=1)
    return jnp.sqrt(squared) / 2 + _NEARBY_STEPS[0]


def _candidates(data: Data, key: PRNGKeyArray, uniform: int) -> Points:
    """Uniform points, then points at every distance from the best ones: no uniform one comes near in many variables."""
    (uniform_key, step_key), dim = jax.random.split(key), data.points.shape[1]
    centres = data.points[best_first(data)[jnp.arange(_NEARBY) % jnp.minimum(data.count, _ANCHORS)]]
    steps = jnp.geomspace(*_NEARBY_STEPS, _NEARBY)[:, None] * draw.normal(step_key, centres.shape)
    return jnp.vstack([draw.uniform(uniform_key, (uniform, dim)), jnp.clip(centres + steps, 0, 1)])


def _log_softplus(z: Array) -> Array:
    """Below -30 it is z itself, to rounding."""
    return jnp.log(jax.nn.softplus(jnp.maximum(z, -30))) + jnp.minimum(z + 30, 0)
