"""Any surrogate behind a warp of its inputs, of its values, or of both."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.models import table, warps
from jgpso.models.base import Surrogate
from jgpso.problems.kind import Kind
from jgpso.support import fields
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points, Values


class Model(NamedTuple):
    inner: Any
    warp: warps.Warp | None  # of the values


class Warped(Surrogate):
    """Any surrogate, which sees warped points or warped values. Its predictions are in the units of the values.

    Args:
        surrogate: a name or a `Surrogate`.
        inputs: a JAX function from a point of the unit cube to another, such as `jnp.sqrt`.
        values: whether the values are replaced by the power or logarithm of them that is nearest to normal. The mean
            is then a median.
    """

    surrogate: Surrogate = table.field("gp")
    inputs: Any = fields.function(None)
    values: bool = fields.switch(False)

    @property
    def differentiable(self) -> bool:
        return self.surrogate.differentiable

    def check(self, dim: int) -> None:
        if self.inputs is not None:
            expected = f"a JAX function of a point that returns one of shape {(dim,)}"
            fields.check_function("inputs", self.inputs, expected, jnp.floating, lambda: (jnp.zeros(dim),), (dim,))

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Model:
        return Model(self.surrogate.init(key, capacity, dim), warps.Warp(*jnp.ones((6, 1))) if self.values else None)

    def fit(self, model: Model, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        if self.values:
            column = jnp.nan_to_num(jnp.asarray(values, float), posinf=0)[:, None]
            data = Data(points, column, jnp.int32(len(values))).only(jnp.isfinite(values))
            candidates = warps.candidates(data, Kind(), warps.WARPS)
            model = model._replace(warp=candidates.warp_of(candidates.likeliest(jnp.eye(len(values)), data.count)))
        return model._replace(inner=self.surrogate.fit(model.inner, key, *self._given(model, points, values)))

    def predict(self, model: Model, point: Point) -> tuple[Array, Array]:
        m, sigma = self.surrogate.predict(model.inner, self._warped(point))
        if model.warp is None:
            return m, sigma
        median, deviation = model.warp.prediction(m[None], sigma[None])
        return median[0], jnp.maximum(deviation[0], jnp.finfo(m.dtype).tiny)

    def noise(self, model: Model) -> Array:
        noise = self.surrogate.noise(model.inner)
        return self._value(model, noise) / 2 - self._value(model, -noise) / 2

    def residuals(self, model: Model, points: Points, values: Values) -> tuple[Values, Values]:
        points, targets = self._given(model, points, values)
        residuals, deviations = self.surrogate.residuals(model.inner, points, targets)
        means, above = (self._value(model, targets - residuals + k * deviations) for k in (0, 1))
        return values - means, above - means

    def loo_residuals(self, model: Model, points: Points, values: Values) -> Values:
        points, targets = self._given(model, points, values)
        return values - self._value(model, targets - self.surrogate.loo_residuals(model.inner, points, targets))

    def condition_on_pending(self, model: Model, points: Points, count: Array) -> Model | None:
        inner = self.surrogate.condition_on_pending(model.inner, jax.vmap(self._warped)(points), count)
        return None if inner is None else model._replace(inner=inner)

    def sampler(self, model: Model, key: PRNGKeyArray) -> Callable[[Point], Array]:
        sample = self.surrogate.sampler(model.inner, key)
        return lambda point: self._value(model, sample(self._warped(point)))

    def trust_region(self, model: Model) -> Any:
        return self.surrogate.trust_region(model.inner) if self.inputs is None else None

    def carried(self, model: Model) -> Model:
        return Model(self.surrogate.carried(model.inner), None)

    def _warped(self, point: Point) -> Point:
        return point if self.inputs is None else self.inputs(jnp.asarray(point, float))

    def _given(self, model: Model, points: Points, values: Values) -> tuple[Points, Values]:
        targets = values if model.warp is None else jnp.where(jnp.isfinite(values), model.warp.target(values), jnp.inf)
        return jax.vmap(self._warped)(points), targets

    def _value(self, model: Model, targets: Array) -> Array:
        return targets if model.warp is None else model.warp.value(jnp.atleast_1d(targets)).reshape(targets.shape)
