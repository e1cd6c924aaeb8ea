"""One model for the surface, and another for the uncertainty."""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array, PRNGKeyArray

from jgpso.models import table
from jgpso.models.base import Ellipsoid, Surrogate
from jgpso.swarm.particles import Point, Points, Values


class Model(NamedTuple):
    mean: Any
    deviation: Any


class Split(Surrogate):
    """The `mean` of one surrogate with the `deviation` of another. Each is a name or a `Surrogate`.

    Both are fitted on the same data. The model of the deviation also judges which values are surprising.
    """

    mean: Surrogate = table.field("rbf")
    deviation: Surrogate = table.field("gp")

    @property
    def differentiable(self) -> bool:
        return self.mean.differentiable and self.deviation.differentiable

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Model:
        one, other = jax.random.split(key)
        return Model(self.mean.init(one, capacity, dim), self.deviation.init(other, capacity, dim))

    def fit(self, model: Model, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        one, other = jax.random.split(key)
        return Model(
            self.mean.fit(model.mean, one, points, values), self.deviation.fit(model.deviation, other, points, values)
        )

    def predict(self, model: Model, point: Point) -> tuple[Array, Array]:
        return self.mean.predict(model.mean, point)[0], self.deviation.predict(model.deviation, point)[1]

    def noise(self, model: Model) -> Array:
        return self.deviation.noise(model.deviation)

    def residuals(self, model: Model, points: Points, values: Values) -> tuple[Values, Values]:
        return self.deviation.residuals(model.deviation, points, values)

    def loo_residuals(self, model: Model, points: Points, values: Values) -> Values:
        return self.mean.loo_residuals(model.mean, points, values)

    def trust_region(self, model: Model) -> Ellipsoid | None:
        return self.mean.trust_region(model.mean)

    def carried(self, model: Model) -> Model:
        return Model(self.mean.carried(model.mean), self.deviation.carried(model.deviation))
