"""The local model of a least-squares fit: one GP of all residuals and constraints, less those at the centre.

Its prior is a Taylor series around that point. With t = z·z', the kernel is t + t²/4 + t³/36: each term is divided by
the square of its factorial. The next one, ‖z‖⁸/576, is the noise, so a far point counts for little. With D points the
mean is close to the linear interpolant, and with more it gains curvature.

Residuals are neither warped nor standardised one by one, since either would change their sum of squares.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.models import warps
from jgpso.models.gp.descent import Descent, Iterate, descend
from jgpso.models.gp.exact import ExactGP, condition
from jgpso.models.gp.kernel import Theta
from jgpso.models.gp.likelihood import Process, evidence
from jgpso.models.local.gp import Tracker
from jgpso.models.local.model import LocalModel, ModelState, View
from jgpso.models.local.neighbourhood import Neighbourhood
from jgpso.models.posterior import Posterior, Targets
from jgpso.problems.domain import Domain, differ
from jgpso.problems.ranking import lower_median
from jgpso.support.linalg import transposed
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points

_OPTIMISER, _FIT_STEPS = optax.adam(0.4, b1=0.5, b2=0.9, eps=0.3), 3
_COMMON_PRECISION = 0.1  # of the prior on the common log scale; that on each axis's own is 1
_WIDEST_LOG_SCALE = 5
_LABEL_LENGTH = 0.2  # widths of the box
_WILD = 300  # times the median slope. Past this a point has blown up, and would drown what the others say.
_DEGREE, _ROUNDING_PER_ROW = 3, 4


class Taylor(kernels.Kernel):
    """Of `_Offsets`. Each label is a direction of its own, as if it were coded by one 1 among zeros."""

    scales: Array
    reals: int = eqx.field(static=True)

    def evaluate(self, x: Array, y: Array) -> Array:
        t = self.dot(x, y)
        return sum(t**power / math.factorial(power) ** 2 for power in range(1, _DEGREE + 1))  # type: ignore[return-value]

    def remainder(self, x: Array) -> Array:
        return self.dot(x, x) ** (_DEGREE + 1) / math.factorial(_DEGREE + 1) ** 2

    def dot(self, x: Array, y: Array) -> Array:
        (z, a), (w, b), (scales, of_labels) = (jnp.split(each, [self.reals]) for each in (x, y, self.scales))
        if not len(a):
            return (scales * z) @ (scales * w)
        shared = jnp.where((a > 0) & (b > 0), 2 - differ(a, b), 0)
        return (scales * z) @ (scales * w) + (_LABEL_LENGTH * of_labels) ** 2 @ shared


class _Offsets(NamedTuple):
    """A point's features: its real coordinates less the origin's, and its labels, with 0 for the origin's own."""

    domain: Domain
    origin: Point

    def __call__(self, x: Point) -> Array:
        labels = self.domain.labels(x)
        return jnp.append(self.domain.reals(x - self.origin), labels * differ(labels, self.domain.labels(self.origin)))


class ResidualGP(LocalModel):
    """θ holds the logarithms of a scale for each axis, and of one for all. It has a single view."""

    def first_fit(self, key: PRNGKeyArray, dim: int) -> Tracker:
        return Tracker(jnp.zeros(dim + 1), _OPTIMISER.init(jnp.zeros(dim + 1)), jnp.zeros((), jnp.int32))

    def view(self, archive: Data, centre: Point, number: Array, news: int) -> View:
        """The kernel discounts far points, so none is left out for its distance."""
        return View(centre, jnp.array(True), jnp.array(False), news, whole=True, by_mean=True)

    def refit(
        self, state: ModelState, key: PRNGKeyArray, near: Neighbourhood, view: View
    ) -> tuple[ModelState, Neighbourhood, Posterior]:
        kind, data, last, (warp, targets) = self.kind, near.data, state.near, warps.standard(near.data, self.kind)
        known = data.mask & jnp.isfinite(data.values[:, -1])
        residuals, base = jnp.where(known[:, None], data.values[:, kind.outputs :], 0), jnp.argmax(known)
        unit = _typical(jnp.linalg.norm(residuals, axis=1))
        vectors, inputs = jnp.hstack([residuals / unit, targets]), _Offsets(kind.domain, data.points[base])
        changes = Data(jax.vmap(inputs.__call__)(data.points), vectors - vectors[base][None], data.count)

        likelihood = _likelihood(changes, known, near.region.reals, kind.residuals)
        unfitted = Iterate(last.theta, jnp.array(jnp.inf, float), 0 * last.theta, jnp.zeros((len(known),) * 2))
        first = Descent(unfitted, last.theta, last.optimiser_state, jnp.array(0))
        (theta, loss, _, whitener), onward, optimiser_state, _ = descend(likelihood, _OPTIMISER, first, _FIT_STEPS)

        process = likelihood.process(theta)
        gp = ExactGP(
            process,
            likelihood.data,
            evidence(process, likelihood.data, process.gram(likelihood.data), whitener),
            whitener,
        )
        shapes = whitener @ likelihood.data.values / jnp.sqrt(jnp.maximum(likelihood.real.sum(), 1))
        height = jnp.where(warp.unit[0] > 0, warp.unit[0], 1) * warp.spread[0]
        line = {"factor": unit**2 / height, "shift": warp.limit[0] - warp.anchor[0] / height}
        numbers = {"base": vectors[base], "vectors": vectors, "shapes": shapes, "unit": unit, **line}
        posterior = ResidualPosterior(self, gp, data._replace(values=targets), key, kind, warp, inputs, **numbers)
        tracker = Tracker(onward, optimiser_state, last.failed_fits + jnp.isinf(loss))
        return state._replace(near=tracker), near, posterior


class _Likelihood(NamedTuple):
    """Of the residuals alone, with one amplitude. They are far from independent, so together they count as one."""

    data: Data
    real: Array
    noise_scale: Array  # further noise, as a factor on ‖z‖²
    reals: int
    residuals: int

    def process(self, theta: Theta) -> Process:
        kernel, features = Taylor(jnp.exp(theta[:-1] + theta[-1]), self.reals), self.data.points
        noise = jax.vmap(kernel.remainder)(features) + self.noise_scale * jax.vmap(kernel.dot)(features, features)
        return Process(
            kernel, jnp.where(self.real, noise, 1), rounding=jnp.array(_ROUNDING_PER_ROW * len(noise), float)
        )

    def nll_and_grad(self, theta: Theta, kept: Iterate) -> Iterate:
        def loss(theta: Theta) -> tuple[Array, Array]:
            gp = condition(self.process(theta), self.data._replace(values=self.data.values[:, : self.residuals]))
            count, squares = jnp.maximum(self.real.sum(), 1), gp.evidence.squares
            shared = gp.evidence._replace(amplitude=(squares.mean() + jnp.finfo(squares.dtype).tiny ** 0.5) / count)
            return shared.nll(count).mean() + theta.at[-1].multiply(_COMMON_PRECISION) @ theta / 2, gp.whitener

        (value, whitener), gradient = jax.value_and_grad(loss, has_aux=True)(theta)
        return Iterate(theta, jnp.where(jnp.isfinite(gradient @ gradient), value, jnp.nan), gradient, whitener)

    def prefers(self, new: Iterate, kept: Iterate) -> Array:
        return new.loss < kept.loss

    def advanced(self, theta: Theta, update: Theta, done: Array) -> Theta:
        return jnp.clip(theta + update, -_WIDEST_LOG_SCALE, _WIDEST_LOG_SCALE)

    def retreated(self, theta: Theta, kept: Iterate) -> Theta:
        return theta / 2


def _likelihood(changes: Data, known: Array, reals: int, residuals: int) -> _Likelihood:
    """The origin and its repeats say nothing. Their features are 0 and their noise is 1, like the padding's."""
    lengths = jnp.sqrt(jax.vmap(Taylor(jnp.ones(changes.points.shape[1]), reals).dot)(changes.points, changes.points))
    real = known & (lengths > jnp.finfo(lengths.dtype).eps)
    features, values = (jnp.where(real[:, None], each, 0) for each in changes[:2])
    slopes = jnp.linalg.norm(values[:, :residuals], axis=1) / jnp.where(real, lengths, 1)
    excess = jnp.maximum(slopes / (_WILD * _typical(slopes)), 1)
    # Noise in proportion would still leave a wild point a weight, and could overflow. So it is shrunk as well.
    return _Likelihood(Data(features, values / excess[:, None], changes.count), real, 1 - excess**-2, reals, residuals)


def _typical(sizes: Array) -> Array:
    """The median of those that are positive, or 1."""
    median = lower_median(sizes[:, None], sizes[:, None] > 0)[0]
    return jnp.where(jnp.isfinite(median), median, 1)


class ResidualPosterior(Posterior):
    """The objective is the sum of the mean residuals' squares. A vector is the residuals, and then the targets."""

    base: Array = eqx.field(kw_only=True)  # the vector at the origin
    vectors: Array = eqx.field(kw_only=True)  # at the data
    shapes: Array = eqx.field(kw_only=True)  # a vector's covariance is the GP's variance times `shapes.T @ shapes`
    unit: Array = eqx.field(kw_only=True)  # of the residuals
    factor: Array = eqx.field(kw_only=True)  # with `shift`, from a sum of squares in that unit to its target
    shift: Array = eqx.field(kw_only=True)

    def mean_residuals(self, x: Point) -> Array:
        """In `unit`."""
        return (self.base + self.model.mean(self._features(x)))[: self.kind.residuals]

    def slopes(self, directions: Array) -> tuple[Array, Array, Array]:
        """At the origin, along rows of steps: the residuals' slopes J, and two covariances of their errors.

        The first is summed over the residuals, and the second is that of Jᵀr, half the slope of the sum of squares.
        """
        gp, width, domain = self.model, self.kind.residuals, self.kind.domain
        features = domain.encode(jnp.zeros(()), domain.reals(directions))
        dots = jax.vmap(gp.process.kernel.dot, (None, 0))
        along, prior = (jax.vmap(dots, (0, None))(features, each) for each in (gp.data.points, features))
        along = jnp.where(gp.data.mask[None], along, 0)
        whitened, shapes = along @ transposed(gp.whitener), self.shapes[:, :width]
        covariance, of_the_sum = prior - whitened @ whitened.T, jnp.sum((shapes @ self.base[:width]) ** 2)
        return along @ gp.evidence.weights[:, :width], jnp.sum(shapes**2) * covariance, of_the_sum * covariance

    def outputs(self, x: Point) -> tuple[Targets, Targets]:
        z, width = self._features(x), self.kind.residuals
        mean, variance = self.base + self.model.mean(z), self.model.variance(z) + self.model.process.kernel.remainder(z)
        shapes, others = jnp.split(self.shapes, [width], axis=1)
        of_the_sum = 4 * jnp.sum((shapes @ mean[:width]) ** 2) + 2 * variance * jnp.sum((shapes @ shapes.T) ** 2)
        amplitudes = jnp.sum(others**2, axis=0).at[0].set(of_the_sum)
        deviations = jnp.sqrt(variance * amplitudes + jnp.finfo(mean.dtype).eps ** 4)
        return self._targets(mean), deviations.at[0].multiply(self.factor)

    def loo_residuals(self) -> Array:
        targets = jax.vmap(self._targets)
        return targets(self.vectors) - targets(self.vectors - self.model.loo_residuals())

    def condition_on_pending(self, points: Points, count: Any = None) -> Self:
        features = jax.vmap(self._features)(points)
        remainders = jax.vmap(self.model.process.kernel.remainder)(features)
        noise = jnp.where(jnp.abs(features).max(axis=1) > jnp.finfo(features.dtype).eps, remainders, 1)
        gp = self.model.condition_on_pending(features, len(points) if count is None else count, noise)
        return dataclasses.replace(self, model=gp, draw=None)

    def _sampler(self) -> Callable[[Point], Targets]:
        """Each target is its mean, and as many deviations from it as a draw of the GP lies from the GP's mean."""
        outputs, found = self.kind.outputs, self.model.evidence
        centred = found._replace(weights=0 * found.weights[:, :outputs], amplitude=jnp.ones(outputs))
        gp = self.model._replace(data=self.model.data._replace(values=centred.weights), evidence=centred)
        draw = gp.sampler(self.key, 0, self.kind.domain.choices)

        def sample(x: Point) -> Targets:
            (means, deviations), z = self.outputs(x), self._features(x)
            return means + deviations * draw(z) * jax.lax.rsqrt(gp.variance(z))

        return sample

    def _targets(self, vector: Array) -> Targets:
        width = self.kind.residuals
        return vector[width:].at[0].set(self.factor * jnp.sum(vector[:width] ** 2) + self.shift)
