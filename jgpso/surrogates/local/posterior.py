"""What a local model expects around the centre of its neighbourhood."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.gp.padding import Data
from jgpso.surrogates.local.neighbourhood import Neighbourhood
from jgpso.surrogates.local.warps import Warp
from jgpso.swarm.particles import Point

Targets = Float[Array, "outputs"]


class Regression(Protocol):
    """A model of the targets at a neighbourhood's features."""

    def predict(self, features: Array) -> tuple[Targets, Targets]:
        """The mean and the positive deviation."""

    def noise(self) -> Targets:
        """The variance of a measurement at the centre."""

    def smoothed(self) -> Float[Array, "rows outputs"]:
        """The mean at each point of the data."""

    def misses(self) -> Float[Array, "rows"]:
        """The first target at each point, less its prediction from the others."""

    def awaiting(self, features: Array, count: Array) -> Self:
        """As if the first `count` of these had been evaluated at the mean: only the deviation changes."""

    def sampler(self, key: PRNGKeyArray, centre: Array) -> Callable[[Array], Array]:
        """One draw of the first target, as a function of features."""


class LocalPosterior(NamedTuple):
    """Its methods take a point of the cube, and give a target for each output, which `warp` turns into a value."""

    near: Neighbourhood
    regression: Regression
    warp: Warp
    targets: Float[Array, "rows outputs"]  # of the data

    def predict(self, x: Point) -> tuple[Targets, Targets]:
        return self.regression.predict(self.near.features(x))

    def mean(self, x: Point) -> Targets:
        return self.predict(x)[0]

    def in_values(self, x: Point) -> tuple[Array, Array]:
        """The first output's median, and half the width of one deviation to each side."""
        m, sigma = self.predict(x)
        return self.warp.value(m)[0], (self.warp.value(m + sigma) / 2 - self.warp.value(m - sigma) / 2)[0]

    def values(self, targets: Float[Array, "rows outputs"]) -> Float[Array, "rows outputs"]:
        """Targets at the points of the data as values, with +inf in the padding."""
        return jnp.where(self.near.data.mask[:, None], jnp.nan_to_num(jax.vmap(self.warp.value)(targets)), jnp.inf)

    def excess(self, targets: Targets) -> Float[Array, "constraints"]:
        """How far each constraint's target lies above that of the value 0."""
        return (targets + self.warp.mean / self.warp.spread)[self.near.kind.objectives :]

    def log_feasibility(self, m: Targets, sigma: Targets) -> Array | float:
        """A logistic curve stands in for the normal one. Its tail is less sure of itself, as befits a fitted model."""
        excess = self.excess(m)
        return jax.nn.log_sigmoid(-1.7 * excess / sigma[-len(excess) :]).sum() if len(excess) else 0.0

    def lowest(self, targets: Float[Array, "rows outputs"], counted: Array) -> Array:
        """The first objective's lowest target among the counted rows that are feasible; +inf without one."""
        return jnp.where(counted & (jax.vmap(self.excess)(targets) <= 0).all(axis=1), targets[:, 0], jnp.inf).min()

    def error(self) -> Array:
        """The mean absolute error of predicting the first target at each point from the others, at most 1."""
        data = self.near.data
        return jnp.fmin(
            jnp.where(data.mask, jnp.abs(self.regression.misses()), 0).sum() / jnp.maximum(data.count, 1), 1
        )

    def awaiting(self, awaited: Data) -> "LocalPosterior":
        return self._replace(regression=self.regression.awaiting(self.near.features(awaited.points), awaited.count))

    def sampler(self, key: PRNGKeyArray) -> Callable[[Point], Array]:
        sample = self.regression.sampler(key, self.near.features(self.near.centre))
        return lambda x: sample(self.near.features(x))
