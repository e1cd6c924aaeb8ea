"""How well θ explains a neighbourhood. One factorisation gives the warps, the evidence and every gradient."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.gp.descent import Iterate
from jgpso.gp.kernel import Theta
from jgpso.gp.likelihood import Evidence, shared_evidence, whiten
from jgpso.surrogates.local.neighbourhood import Neighbourhood
from jgpso.surrogates.local.noise import Exact
from jgpso.surrogates.local.prior import Prior
from jgpso.surrogates.local.warps import Candidates

_ROOM = 0.1  # of a constraint's median size
_NOISIER = 3  # in the logarithm of the noise, after a factorisation has failed


class Factorised(NamedTuple):
    near: tuple  # the neighbourhood's metric and radius, under these scales
    features: Array
    doubts: Array  # factors on the points' noise
    whitener: Array
    warps: Array  # a choice among the candidates
    evidence: Evidence  # with a column of weights for each output
    by_features: Array  # the loss's gradient


class LocalLikelihood(NamedTuple):
    """Only a `thorough` fit has priors, and moves the scales: at `relevance` times their usual pace."""

    prior: Prior
    noise: Exact
    near: Neighbourhood
    scales: Array  # those of θ under which the neighbourhood was taken
    candidates: Candidates
    thorough: Array
    relevance: float

    def at(self, theta: Theta, kept: Iterate) -> Iterate:
        prior, data, last = self.prior, self.near.data, kept.found
        doubts = self.noise.doubts(last.doubts, last.evidence, prior.log_noise(kept.theta))

        def seen(theta: Theta) -> tuple[Array, tuple]:
            near = self.near.rescaled(prior.scales(theta) - self.scales)
            return near.features(data.points), (near.metric, near.radius)

        def penalty(theta: Theta) -> Array:
            off_stated = self.noise.penalty(prior.log_noise(theta), self.candidates.warp_of(warps), found)
            return self.thorough * prior.penalty(theta) + off_stated

        features, to_scales, near = jax.vjp(seen, theta, has_aux=True)
        gram, to_kernel = jax.vjp(lambda theta, features: self._gram(theta, features, doubts), theta, features)
        whitener = whiten(jax.lax.optimization_barrier(gram))  # or XLA would build it in LAPACK's order, slowly
        warps = self.candidates.likeliest(whitener, data.count)
        found, by_gram = shared_evidence(whitener, self.candidates.targets_of(warps), self._say(), data.count)
        price, by_prior = jax.value_and_grad(penalty)(theta)
        by_kernel, by_features = to_kernel(by_gram)
        gradient = by_kernel + to_scales(by_features)[0] + by_prior
        loss = jnp.where(jnp.isfinite(gradient @ gradient), found.loss + price, jnp.nan)
        return Iterate(theta, loss, gradient, Factorised(near, features, doubts, whitener, warps, found, by_features))

    def prefers(self, new: Iterate, kept: Iterate) -> Array:
        """The latest that is sound: the doubts change on the way, so losses cannot be compared."""
        return jnp.isfinite(new.loss)

    def advanced(self, theta: Theta, update: Theta, done: Array) -> Theta:
        """Each step is shorter than the last."""
        pace = self.prior.ranges.pace * jnp.where(self.prior.marking("scales"), self.relevance * self.thorough, 1)
        return self.prior.confined(theta + (1 - done) * pace * update)

    def retreated(self, theta: Theta, kept: Iterate) -> Theta:
        return jnp.minimum(jnp.where(self.prior.marking("noise"), theta + _NOISIER, theta), self.prior.ranges.highest)

    def unfitted(self, theta: Theta) -> Iterate:
        """If every factorisation fails, the posterior is flat, and the particles move unscreened."""
        near, (outputs, _, rows), failed = self.near, self.candidates.targets.shape, jnp.array(jnp.inf, float)
        nothing, zeros = (
            Evidence(failed, jnp.zeros(outputs), jnp.zeros((rows, outputs)), jnp.ones(rows)),
            near.data.points * 0,
        )
        found = (near.metric, near.radius), zeros, jnp.ones(rows), jnp.zeros((rows, rows)), self.candidates.first()
        return Iterate(theta, failed, jnp.zeros_like(theta), Factorised(*found, nothing, zeros))

    def _gram(self, theta: Theta, features: Array, doubts: Array) -> Array:
        """With a cheap gradient: the matrix is symmetric, so twice that of one side will do."""
        (kernel, noise), fixed = self.prior.at(theta, features, doubts), jax.lax.stop_gradient(features)
        real, diagonal = self.near.data.mask, jnp.eye(len(features), dtype=bool)
        covariance = kernel(2 * features - fixed, fixed)
        nugget = noise[None] + 256 * jnp.finfo(noise.dtype).eps * jax.lax.stop_gradient(covariance)
        return jnp.where(real[:, None] & real[None], covariance + jnp.where(diagonal, nugget, 0), diagonal)

    def _say(self) -> Array:
        """Each output's say in θ. All constraints together have that of one objective.

        A constant output has none, nor has a constraint that is met with room to spare.
        """
        kind, data, varies = self.near.kind, self.near.data, jnp.abs(self.candidates.targets[:, 0]).max(axis=1) > 0
        if not kind.constraints:
            return varies.astype(float)
        room = _ROOM * self.candidates.unit[None, kind.objectives :]
        binds = jnp.any(kind.split(data.values)[1] > -room, axis=0, where=data.mask[:, None])
        return varies * jnp.append(jnp.ones(kind.objectives), binds / jnp.maximum(binds.sum(), 1))
