"""The local model of a least-squares fit: one GP for all residuals and constraints, less those of the centre.

Residuals are neither warped nor standardised one by one, since either would change their sum of squares.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from jgpso.gp.descent import Descent, Iterate, descend
from jgpso.gp.kernel import Theta
from jgpso.gp.likelihood import whiten
from jgpso.gp.padding import Data
from jgpso.problems.kind import Kind
from jgpso.problems.ranking import lower_median
from jgpso.support import fields
from jgpso.surrogates.local import taylor, warps
from jgpso.surrogates.local.gp import Tracker
from jgpso.surrogates.local.model import LocalModel, ModelState, View
from jgpso.surrogates.local.neighbourhood import Neighbourhood, around
from jgpso.surrogates.local.posterior import LocalPosterior, Targets
from jgpso.surrogates.local.taylor import Sites, Taylor
from jgpso.swarm.particles import Point

_OPTIMISER, _FIT_STEPS = optax.adam(0.4, b1=0.5, b2=0.9, eps=0.3), 3
_COMMON_PRECISION = 0.1  # of the prior on the common log scale; that on each axis's own is 1
_WIDEST_LOG_SCALE = 5
_LABEL_LENGTH = 0.2  # widths of the box
_WILD = 300  # times the median slope. Past this a point has blown up, and would drown what the others say.


class ResidualGP(LocalModel):
    """θ holds the logarithms of a scale for each axis, and of one for all. It has a single view."""

    def first_fit(self, key: PRNGKeyArray, dim: int) -> Tracker:
        return Tracker(jnp.zeros(dim + 1), _OPTIMISER.init(jnp.zeros(dim + 1)), jnp.zeros((), jnp.int32))

    def view(self, archive: Data, centre: Point, number: Array, news: int) -> View:
        return View(centre, jnp.array(True), jnp.array(False), news)

    def update(
        self, state: ModelState, key: PRNGKeyArray, archive: Data, view: View
    ) -> tuple[ModelState, LocalPosterior]:
        """The kernel discounts far points, so none is left out for its distance."""
        state, archive, view = fields.without_gradients((state, archive, view))
        near = around(self.kind, view.centre, state.metric, archive, self.memory, jnp.array(self.memory), ~view.wide)
        fit, posterior = self.refit(state.near, key, near, view)
        return state._replace(near=fit, error=posterior.error()), posterior

    def refit(
        self, last: Tracker, key: PRNGKeyArray, near: Neighbourhood, view: View
    ) -> tuple[Tracker, LocalPosterior]:
        kind, data = self.kind, near.data
        standard = warps.candidates(data, kind, warps.IDENTITY)
        targets, warp = standard.targets[:, 0].T, standard.warp_of(standard.first())
        known = data.mask & jnp.isfinite(data.values[:, -1])
        residuals, base = jnp.where(known[:, None], data.values[:, kind.outputs :], 0), jnp.argmax(known)
        unit = _typical(jnp.linalg.norm(residuals, axis=1))
        vectors = jnp.hstack([residuals / unit, targets])

        frame = _Frame(kind.without_numbers(), near.features(data.points[base]), near.radius, last.theta)
        likelihood = _likelihood(frame, near.features(data.points), known, vectors - vectors[base][None])
        unfitted = Iterate(last.theta, jnp.array(jnp.inf, float), 0 * last.theta, jnp.zeros((len(known),) * 2))
        first = Descent(unfitted, last.theta, last.optimiser_state, jnp.array(0))
        (theta, loss, _, whitener), onward, optimiser_state, _ = descend(likelihood, _OPTIMISER, first, _FIT_STEPS)

        gp = taylor.fitted(likelihood.sites(theta), whitener, likelihood.changes)
        height = jnp.where(warp.unit[0] > 0, warp.unit[0], 1) * warp.spread[0]
        line = unit**2 / height, -warp.anchor[0] / height - warp.mean[0] / warp.spread[0]
        regression = ResidualRegression(frame._replace(theta=theta), gp, vectors[base], vectors, unit, *line)
        tracker = Tracker(onward, optimiser_state, last.failed_fits + jnp.isinf(loss))
        return tracker, LocalPosterior(near, regression, warp, targets)


class _Frame(NamedTuple):
    """From a neighbourhood's features to the GP's z. Each label is a coordinate of its own."""

    kind: Kind
    origin: Array
    radius: Array
    theta: Theta

    def z(self, features: Array) -> Array:
        counts, scales = [count for count in self.kind.choices if count], jnp.exp(self.theta[:-1] + self.theta[-1])
        reals = len(features) - len(counts)
        z = [(features - self.origin)[:reals] * self.radius * scales[:reals]]
        for axis, count in enumerate(counts, reals):
            label, own = (jnp.floor(each[axis] * count) == np.arange(count) for each in (features, self.origin))
            z.append(_LABEL_LENGTH * scales[axis] * (label.astype(float) - own.astype(float)))
        return jnp.concatenate(z)


class _Likelihood(NamedTuple):
    """Of the residuals alone. The constraints follow their scales."""

    frame: _Frame
    features: Array
    real: Array
    doubts: Array
    changes: Array

    def sites(self, theta: Theta) -> Sites:
        z = jax.vmap(self.frame._replace(theta=theta).z)(self.features)
        return Sites(jnp.where(self.real[:, None], z, 0), self.real, self.doubts)

    def at(self, theta: Theta, kept: Iterate) -> Iterate:
        gram, to_theta = jax.vjp(lambda theta: self.sites(theta).gram(), theta)
        whitener, pull = whiten(gram), theta.at[-1].multiply(_COMMON_PRECISION)
        loss, by_gram = taylor.evidence(whitener, self.changes[:, : self.frame.kind.residuals], self.real.sum())
        gradient = to_theta(by_gram)[0] + pull
        loss = jnp.where(jnp.isfinite(gradient @ gradient), loss + pull @ theta / 2, jnp.nan)
        return Iterate(theta, loss, gradient, whitener)

    def prefers(self, new: Iterate, kept: Iterate) -> Array:
        return new.loss < kept.loss

    def advanced(self, theta: Theta, update: Theta, done: Array) -> Theta:
        return jnp.clip(theta + update, -_WIDEST_LOG_SCALE, _WIDEST_LOG_SCALE)

    def retreated(self, theta: Theta, kept: Iterate) -> Theta:
        return theta / 2


def _likelihood(frame: _Frame, features: Array, known: Array, changes: Array) -> _Likelihood:
    """The base point and its repeats say nothing, and stay out."""
    lengths = jnp.linalg.norm(jax.vmap(frame._replace(theta=0 * frame.theta).z)(features), axis=1)
    real = known & (lengths > jnp.finfo(lengths.dtype).eps)
    changes = jnp.where(real[:, None], changes, 0)
    slopes = jnp.linalg.norm(changes[:, : frame.kind.residuals], axis=1) / jnp.where(real, lengths, 1)
    excess = jnp.maximum(slopes / (_WILD * _typical(slopes)), 1)
    # Noise in proportion would still leave such a point a weight, and could overflow. So it is shrunk as well.
    return _Likelihood(frame, features, real, 1 - excess**-2, changes / excess[:, None])


def _typical(sizes: Array) -> Array:
    """The median of those that are positive, or 1."""
    median = lower_median(sizes[:, None], sizes[:, None] > 0)[0]
    return jnp.where(jnp.isfinite(median), median, 1)


class ResidualRegression(NamedTuple):
    """A `Regression` of the sum of squares and the constraints. The sum's mean is that of the mean residuals."""

    frame: _Frame
    gp: Taylor
    base: Array  # a vector: the residuals in their unit, and then the targets, of which the first is not used
    vectors: Array  # of the data
    unit: Array
    factor: Array  # with `shift`, from a sum of squares in that unit to its target
    shift: Array

    @property
    def width(self) -> int:
        return self.frame.kind.residuals

    def residuals(self, features: Array) -> Array:
        """Their mean, in `unit`."""
        return self._mean(features)[: self.width]

    def predict(self, features: Array) -> tuple[Targets, Targets]:
        mean, variance = self._mean(features), self.gp.variance(self.frame.z(features))
        shapes, others = jnp.split(self.gp.shapes, [self.width], axis=1)
        of_the_sum = 4 * jnp.sum((shapes @ mean[: self.width]) ** 2) + 2 * variance * jnp.sum((shapes @ shapes.T) ** 2)
        amplitudes = jnp.sum(others**2, axis=0).at[0].set(of_the_sum)
        deviations = jnp.sqrt(variance * amplitudes + jnp.finfo(mean.dtype).eps ** 4)
        return self._targets(mean), deviations.at[0].multiply(self.factor)

    def slopes(self, directions: Array) -> tuple[Array, Array, Array]:
        """At the centre, along rows of features: the residuals' slopes J, and two covariances of their errors.

        The first is summed over the residuals, and the second is that of Jᵀr, half the slope of the sum of squares.
        """
        stretched = jax.vmap(lambda row: jax.jvp(self.frame.z, (self.frame.origin,), (row,))[1])(directions)
        (slopes, covariance), shapes = self.gp.slopes(stretched), self.gp.shapes[:, : self.width]
        of_the_sum = jnp.sum((shapes @ self.base[: self.width]) ** 2)
        return slopes[:, : self.width], jnp.sum(shapes**2) * covariance, of_the_sum * covariance

    def noise(self) -> Targets:
        return jnp.zeros(self.frame.kind.outputs)

    def smoothed(self) -> Array:
        return jax.vmap(self._targets)(self.vectors)

    def misses(self) -> Array:
        return (self.smoothed() - jax.vmap(self._targets)(self.vectors - self.gp.misses()[: len(self.vectors)]))[:, 0]

    def awaiting(self, features: Array, count: Array) -> "ResidualRegression":
        z = jax.vmap(self.frame.z)(features)
        real = (jnp.arange(len(z)) < count) & (jnp.linalg.norm(z, axis=1) > jnp.finfo(z.dtype).eps)
        return self._replace(gp=self.gp.awaiting(Sites(jnp.where(real[:, None], z, 0), real, jnp.zeros(len(z)))))

    def sampler(self, key: PRNGKeyArray, centre: Array) -> Callable[[Array], Array]:
        sample = self.gp.sampler(key)
        return lambda features: self._targets(self.base + sample(self.frame.z(features)))[0]

    def _mean(self, features: Array) -> Array:
        return self.base + self.gp.mean(self.frame.z(features))

    def _targets(self, vector: Array) -> Targets:
        return vector[self.width :].at[0].set(self.factor * jnp.sum(vector[: self.width] ** 2) + self.shift)
