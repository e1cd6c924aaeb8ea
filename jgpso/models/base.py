"""What every surrogate is: pure functions that fit a model at fixed shapes, and predict with it."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.models import field
from jgpso.support.fields import Configurable
from jgpso.swarm.particles import Point, Points, Values

_FIELD_LENGTH = 0.15  # of the cube's diagonal


class Ellipsoid(NamedTuple):
    """The points x with ‖(x - centre) @ into‖ ≤ 1. `back` is the inverse of `into`."""

    centre: Array
    into: Array
    back: Array

    def holds(self, x: Array) -> Array:
        z = (x - self.centre) @ self.into
        return z @ z <= 1


class Surrogate(Configurable):
    """The base class of surrogate models. A subclass needs three pure methods: `init`, `fit` and `predict`.

    Its model is any pytree of arrays, whose shapes `fit` must keep. Pass an instance as an algorithm's `surrogate`.
    Write it for one output: with several, each gets a copy.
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

    def loo_residuals(self, model: Any, points: Points, values: Values) -> Values:
        """For each row of the last fit, its value less the prediction from the other rows. By default, `residuals`."""
        return self.residuals(model, points, values)[0]

    def condition_on_pending(self, model: Any, points: Points, count: Array) -> Any:
        """The model as if the first `count` points had been evaluated at its mean.

        None, the default, leaves it to the search, which lowers the deviation around those points.
        """
        return None

    def sampler(self, model: Any, key: PRNGKeyArray) -> Callable[[Point], Array]:
        """One draw of the function. By default: the mean, plus the deviation times a smooth random field."""

        def sample(point: Point) -> Array:
            mean, deviation = self.predict(model, point)
            return mean + deviation * field.at(key, point / (_FIELD_LENGTH * len(point) ** 0.5))[0]

        return sample

    def trust_region(self, model: Any) -> Ellipsoid | None:
        """Where a local model may be searched, in steps of which shape. None stands for the whole cube."""
        return None

    def carried(self, model: Any) -> Any:
        """As much of the model as the next `fit` reads. A search keeps only this, so it never computes the rest."""
        return model

    def check(self, dim: int) -> None:
        """Refuse a user's function among the settings that could not serve."""

    @classmethod
    def found_in(cls, surrogate: Any) -> list[Self]:
        """The surrogates of this class that a `surrogate` is or wraps."""
        return [part for part in jax.tree.leaves(surrogate, cls._is_one) if cls._is_one(part)]

    @classmethod
    def completed_in(cls, surrogate: "Surrogate", **defaults: Any) -> "Surrogate":
        """The `surrogate`, in which each one of this class takes these `defaults` for its settings that are None."""

        def completed(part: Any) -> Any:
            return part.with_defaults(**defaults) if cls._is_one(part) else part

        return jax.tree.map(completed, surrogate, is_leaf=cls._is_one)

    @classmethod
    def _is_one(cls, part: Any) -> bool:
        return isinstance(part, cls)


class PerOutput(Surrogate):
    """A copy of any surrogate for each column of the values. Its predictions have a number for each."""

    surrogate: Surrogate
    outputs: int = eqx.field(static=True)

    @property
    def differentiable(self) -> bool:
        return self.surrogate.differentiable

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Any:
        return jax.vmap(lambda key: self.surrogate.init(key, capacity, dim))(jax.random.split(key, self.outputs))

    def fit(self, model: Any, key: PRNGKeyArray, points: Points, values: Array) -> Any:
        return jax.vmap(self.surrogate.fit, (0, None, None, 1))(model, key, points, values)

    def predict(self, model: Any, point: Point) -> tuple[Array, Array]:
        return jax.vmap(self.surrogate.predict, (0, None))(model, point)

    def noise(self, model: Any) -> Array:
        return jax.vmap(self.surrogate.noise, axis_size=self.outputs)(model)

    def residuals(self, model: Any, points: Points, values: Array) -> tuple[Array, Array]:
        return jax.vmap(self.surrogate.residuals, (0, None, 1), 1)(model, points, values)

    def loo_residuals(self, model: Any, points: Points, values: Array) -> Array:
        return jax.vmap(self.surrogate.loo_residuals, (0, None, 1), 1)(model, points, values)

    def condition_on_pending(self, model: Any, points: Points, count: Array) -> Any:
        return jax.vmap(self.surrogate.condition_on_pending, (0, None, None))(model, points, count)

    def sampler(self, model: Any, key: PRNGKeyArray) -> Callable[[Point], Array]:
        keys = jax.random.split(key, self.outputs)
        return lambda point: jax.vmap(lambda one, key: self.surrogate.sampler(one, key)(point))(model, keys)

    def carried(self, model: Any) -> Any:
        return jax.vmap(self.surrogate.carried)(model)


def for_outputs(surrogate: Surrogate, outputs: int) -> Surrogate:
    return surrogate if outputs == 1 else PerOutput(surrogate, outputs)
