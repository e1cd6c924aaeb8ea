"""A surrogate together with its model: what an acquisition sees, and what an algorithm searches."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition import search
from jgpso.gp.padding import Data
from jgpso.gp.targets import modellable
from jgpso.support.fields import without_gradients
from jgpso.surrogates import table
from jgpso.surrogates.base import Surrogate
from jgpso.swarm.particles import Point, Points, Values


class Fitted(NamedTuple):
    """A model of standardised values. Its methods take one point of the unit cube; `vmap` them for more.

    `mean(x)` and `deviation(x)` are the prediction, `sample(x)` is one fixed draw of the function from the posterior,
    and `best` is the lowest value that it was fitted on. `carried` is what the next fit starts from.

    `parts.fit` makes it, of a `surrogate`, that surrogate's own `model`, the `data` and the `key` of the draw.
    """

    surrogate: Surrogate
    model: Any
    data: Data
    key: PRNGKeyArray  # of the draw, and of a search without gradients

    @property
    def best(self) -> Array:
        return _marked(self.data).min()

    @property
    def carried(self) -> Any:
        return self.surrogate.carried(self.model)

    def predict(self, x: Point) -> tuple[Array, Array]:
        return self.surrogate.predict(self.model, x)

    def mean(self, x: Point) -> Array:
        return self.predict(x)[0]

    def deviation(self, x: Point) -> Array:
        return self.predict(x)[1]

    def sample(self, x: Point) -> Array:
        return self.surrogate.sampler(self.model, jax.random.fold_in(self.key, 2))(x)

    def redrawn(self, key: PRNGKeyArray) -> "Fitted":
        """The same model, whose `sample` is another draw."""
        return self._replace(key=key)

    def minimiser(self, acquisition: Callable[[Any, Point], Array], start: Point, **options: Any) -> Point:
        """A local minimiser of `acquisition(model, x)` from `start`, by gradients if the surrogate has them.

        The `options` are `lower` and `upper`, which are the unit cube's by default, and the most `calls`.
        """
        drawn = _Drawn(*self)
        drawn.sample = self.surrogate.sampler(self.model, jax.random.fold_in(self.key, 2))  # type: ignore[method-assign, assignment]
        how: dict[str, Any] = {
            "differentiable": self.surrogate.differentiable,
            "within": self.surrogate.trust_region(self.model),
        }
        return search.minimiser(lambda x: acquisition(drawn, x), start, self.key, **how | options)

    def with_noise(self, deviation: Array) -> Array:
        """The deviation of a new evaluation, from that of the function."""
        return jnp.sqrt(deviation**2 + self.surrogate.noise(self.model) ** 2)

    def residuals(self) -> tuple[Values, Values]:
        return self.surrogate.residuals(self.model, self.data.points, _marked(self.data))


class _Drawn(Fitted):
    """It can hold its draw, so that a search does not draw it again at every step."""


def fitted(surrogate: Surrogate, model: Any, data: Data, key: PRNGKeyArray) -> Fitted:
    """The model of standardised data. A fit passes no gradients on."""
    surrogate, model, data = without_gradients((surrogate, model, data))
    return Fitted(surrogate, surrogate.fit(model, key, data.points, _marked(data)), data, key)


def fit(
    surrogate: Any, key: PRNGKeyArray, points: Points, values: Values, count: Any = None, carried: Any = None
) -> Fitted:
    """The `Fitted` model of some evaluations, for an algorithm of your own.

    Args:
        surrogate: a name or a `Surrogate`.
        key: for the fit, and for the model's `sample`.
        points: rows in the unit cube.
        values: one for each row. They are standardised here, and a failed one counts as the worst.
        count: only this many rows are used, so the arrays can keep one shape. By default all are.
        carried: that of an earlier model, from which this fit goes on.

    Example:
        >>> model = parts.fit("gp", key, points, values)
        >>> h = model.minimiser(parts.acquisition("improvement"), points[values.argmin()])
    """
    surrogate, points, values = table.resolve(surrogate), jnp.asarray(points, float), jnp.asarray(values, float)
    if points.ndim != 2 or values.shape != points.shape[:1]:
        raise ValueError(f"points must be (rows, D) and values (rows,); got {points.shape} and {values.shape}")
    data, _ = modellable(Data(points, values, jnp.asarray(len(values) if count is None else count, jnp.int32)))
    return fitted(surrogate, surrogate.init(key, *points.shape) if carried is None else carried, data, key)


def _marked(data: Data) -> Values:
    return jnp.where(data.mask, data.values, jnp.inf)
