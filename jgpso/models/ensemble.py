"""Several surrogates of the same data, weighed by how well each predicts a point from the others."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.models import table
from jgpso.models.base import Surrogate
from jgpso.models.targets import training_data
from jgpso.support.precision import precise
from jgpso.swarm.particles import Point, Points, Values

_ERROR_LIMITS = 1e-12, 1e12


class Model(NamedTuple):
    members: tuple[Any, ...]
    errors: Float[Array, "members"]  # of leaving one out, in standard deviations of the values

    @property
    def weights(self) -> Float[Array, "members"]:
        return jax.nn.softmax(-2 * jnp.log(self.errors))


def _checked(name: str, members: Any) -> tuple[Surrogate, ...]:
    if not isinstance(members, list | tuple) or not members:
        raise TypeError(f"{name} must be a list of surrogates or their names; got {members!r}")
    return tuple(table.resolve(member, f"each of {name}") for member in members)


class Ensemble(Surrogate):
    """A mixture of its `members`, which are names or surrogates.

    Each one's weight is the inverse square of its leave-one-out error. The deviation includes their disagreement.
    """

    members: tuple[Surrogate, ...] = eqx.field(default=("gp", "rbf"), metadata={"check": _checked})

    @property
    def differentiable(self) -> bool:
        return all(member.differentiable for member in self.members)

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Model:
        pairs = zip(self.members, jax.random.split(key, len(self.members)), strict=True)
        return Model(tuple(member.init(key, capacity, dim) for member, key in pairs), jnp.ones(len(self.members)))

    @precise
    def fit(self, model: Model, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        model = model._replace(members=self._each("fit", model, key, points, values))
        spread = training_data(points, values)[1].spread
        residuals = jnp.stack(self._each("loo_residuals", model, points, values)) / spread
        errors = jnp.sqrt(jnp.mean(residuals**2, axis=1, where=jnp.isfinite(values)[None]))
        return model._replace(errors=jnp.clip(jnp.nan_to_num(errors, nan=jnp.inf), *_ERROR_LIMITS))

    def predict(self, model: Model, point: Point) -> tuple[Array, Array]:
        means, deviations = self.predictions(model, point)
        mean = jnp.sum(model.weights * means)
        spreads = jnp.hypot(deviations, means - mean)
        return mean, spreads.max() * jnp.sqrt(jnp.sum(model.weights * (spreads / spreads.max()) ** 2))

    def predictions(self, model: Model, point: Point) -> Float[Array, "2 members"]:
        """The means and the deviations of the members."""
        return jnp.array(self._each("predict", model, point)).T

    @precise
    def loo_residuals(self, model: Model, points: Points, values: Values) -> Values:
        return model.weights @ jnp.stack(self._each("loo_residuals", model, points, values))

    def carried(self, model: Model) -> Model:
        return model._replace(members=self._each("carried", model))

    def _each(self, method: str, model: Model, *arguments: Any) -> tuple[Any, ...]:
        pairs = zip(self.members, model.members, strict=True)
        return tuple(getattr(member, method)(own, *arguments) for member, own in pairs)
