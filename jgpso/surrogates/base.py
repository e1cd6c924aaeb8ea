"""What every surrogate is: pure functions that fit a model at fixed shapes, and predict with it."""

import abc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.search import Ellipsoid
from jgpso.gp import field
from jgpso.support.fields import Configurable
from jgpso.swarm.particles import Point, Points, Values

_FIELD_LENGTH = 0.15  # of the cube's diagonal


class Surrogate(Configurable):
    """The base class of surrogate models. A subclass needs three pure methods: `init`, `fit` and `predict`.

    Its model is any pytree of arrays, whose shapes `fit` must keep. Pass an instance as an algorithm's `surrogate`.
    """

    @property
    def differentiable(self) -> bool:
        """Whether the gradients of `predict` can guide a search. Without them it is searched by its values alone."""
        return False

    @abc.abstractmethod
    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Any:
        """The model before its first fit."""

    @abc.abstractmethod
    def fit(self, model: Any, key: PRNGKeyArray, points: Points, values: Values) -> Any:
        """The model of (capacity, D) points of the unit cube. A value of +inf marks a row as padding."""

    @abc.abstractmethod
    def predict(self, model: Any, point: Point) -> tuple[Array, Array]:
        """The mean and the positive deviation at one point, in the units of the values."""

    def noise(self, model: Any) -> Array:
        """The deviation of an evaluation around the function, which that of `predict` leaves out."""
        return jnp.zeros(())

    def residuals(self, model: Any, points: Points, values: Values) -> tuple[Values, Values]:
        """For each row of the last fit, how far its value lies from the model, and how far it was expected to."""
        means, deviations = jax.vmap(lambda point: self.predict(model, point))(points)
        return values - means, jnp.hypot(deviations, self.noise(model))

    def sampler(self, model: Any, key: PRNGKeyArray) -> Callable[[Point], Array]:
        """One draw of the function. By default: the mean, plus the deviation times a smooth random field."""

        def sample(point: Point) -> Array:
            mean, deviation = self.predict(model, point)
            return mean + deviation * field.at(key, point / (_FIELD_LENGTH * len(point) ** 0.5))

        return sample

    def trust_region(self, model: Any) -> Ellipsoid | None:
        """Where a local model may be searched, in steps of which shape. None stands for the whole cube."""
        return None

    def carried(self, model: Any) -> Any:
        """As much of the model as the next `fit` reads. A search keeps only this, so it never computes the rest."""
        return model
