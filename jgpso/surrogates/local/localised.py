"""Any surrogate as a local model: one copy for each output, fitted to the neighbourhood as if that were the cube."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.gp.padding import Data
from jgpso.surrogates.base import Surrogate
from jgpso.surrogates.local import axes, warps
from jgpso.surrogates.local.model import LocalModel, View
from jgpso.surrogates.local.neighbourhood import Neighbourhood
from jgpso.surrogates.local.posterior import LocalPosterior, Targets

_SHADOW = 0.3  # radii around an awaited point in which the deviation falls


class Localised(LocalModel):
    surrogate: Surrogate = eqx.field(kw_only=True)

    @property
    def differentiable(self) -> bool:
        return self.surrogate.differentiable

    def first_fit(self, key: PRNGKeyArray, dim: int) -> Any:
        keys = jax.random.split(key, self.kind.outputs)
        return jax.vmap(lambda key: self.surrogate.carried(self.surrogate.init(key, self.memory, dim)))(keys)

    def refit(self, last: Any, key: PRNGKeyArray, near: Neighbourhood, view: View) -> tuple[Any, LocalPosterior]:
        standard = warps.candidates(near.data, self.kind, warps.IDENTITY)
        targets, features = standard.targets[:, 0], near.features(near.data.points)
        real = jnp.arange(features.shape[1]) < features.shape[1] - axes.count_labels(self.kind)
        extent = jnp.maximum(jnp.abs(features).max(initial=0, where=real[None]), 1)
        data, marked = Data(features, targets.T, near.data.count), jnp.where(near.data.mask[None], targets, jnp.inf)
        blank = _Copies(self.surrogate, None, data, jnp.where(real, 0.5, 0), jnp.where(real, 0.5 / extent, 1))
        fit = jax.vmap(self.surrogate.fit, (0, None, None, 0))
        models = fit(last, key, jax.vmap(blank.in_cube)(features), marked)
        posterior = LocalPosterior(near, blank._replace(models=models), standard.warp_of(standard.first()), targets.T)
        return jax.vmap(self.surrogate.carried)(models), posterior


class _Copies(NamedTuple):
    """A `Regression`."""

    surrogate: Surrogate
    models: Any  # stacked
    data: Data
    middle: Array
    shrinkage: Array
    awaited: Data | None = None

    def in_cube(self, features: Array) -> Array:
        return self.middle + self.shrinkage * features

    def predict(self, features: Array) -> tuple[Targets, Targets]:
        mean, deviation = jax.vmap(self.surrogate.predict, (0, None))(self.models, self.in_cube(features))
        if self.awaited is not None:
            squares = jnp.sum((self.awaited.points - features[None]) ** 2, axis=1) / _SHADOW**2
            deviation *= jnp.prod(squares / (1 + squares), where=self.awaited.mask)
        return mean, deviation + jnp.finfo(mean.dtype).eps

    def noise(self) -> Targets:
        return jax.vmap(self.surrogate.noise)(self.models) ** 2 + jnp.finfo(self.middle.dtype).eps

    def smoothed(self) -> Array:
        return jax.vmap(self.predict)(self.data.points)[0]

    def misses(self) -> Array:
        """As far as the surrogate knows them: its residuals."""
        values = jnp.where(self.data.mask, self.data.values[:, 0], jnp.inf)
        return self.surrogate.residuals(self._first(), jax.vmap(self.in_cube)(self.data.points), values)[0]

    def awaiting(self, features: Array, count: Array) -> "_Copies":
        return self._replace(awaited=Data(features, jnp.zeros(len(features)), count))

    def sampler(self, key: PRNGKeyArray, centre: Array) -> Callable[[Array], Array]:
        sample = self.surrogate.sampler(self._first(), key)
        return lambda features: sample(self.in_cube(features))

    def _first(self) -> Any:
        return jax.tree.map(lambda stacked: stacked[0], self.models)
