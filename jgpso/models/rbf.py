"""Hardy's multiquadric radial basis functions: one linear solve, and nothing to tune."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import lu_solve
from jaxtyping import Array, PRNGKeyArray

from jgpso.models.base import Surrogate
from jgpso.models.gp.kernel import Euclidean
from jgpso.models.interpolation import Interpolant, interpolate
from jgpso.models.targets import Scale, training_data, unscaled
from jgpso.problems.archive import empty
from jgpso.support import fields
from jgpso.support.precision import precise
from jgpso.swarm.particles import Point, Points, Values


class Model(NamedTuple):
    solved: Interpolant
    amplitude: Array
    scale: Scale


class RBF(Surrogate):
    """Multiquadric interpolation: the mean's basis is √(r² + `width`²), with a `ridge` that steadies its matrix.

    The deviation is the interpolant's power function, which is 0 on the data and grows away from them. It is scaled
    so that it matches the errors of predicting each point from the others.
    """

    width: float = fields.number(0.5, 0, 100)
    ridge: float = fields.number(1e-10, low=0)

    @property
    def differentiable(self) -> bool:
        return True

    def basis(self, x: Point, y: Point) -> Array:
        """Negated, its matrix is positive definite in all directions but one, so that a positive ridge steadies it."""
        return -jnp.sqrt(Euclidean().squared_distance(x, y) + self.width**2 + jnp.finfo(x.dtype).eps ** 2)

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Model:
        identity = jnp.eye(capacity), jnp.arange(capacity, dtype=jnp.int32)
        nothing = Interpolant(empty(capacity, dim), identity, jnp.zeros(capacity), jnp.ones(capacity))
        return Model(nothing, jnp.ones(()), unscaled())

    @precise
    def fit(self, model: Model | None, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        data, scale = training_data(points, values)
        solved = interpolate(self.basis, data, self.ridge)
        # Left out, a point is missed by weight / precision, where the power function's square is 1 / precision.
        amplitude = jnp.mean(solved.weights**2 / jnp.abs(solved.precisions), where=data.mask)
        return Model(solved, jnp.where(jnp.isfinite(amplitude) & (amplitude > 0), amplitude, 1), scale)

    @precise
    def predict(self, model: Model, point: Point) -> tuple[Array, Array]:
        x, solved = jnp.asarray(point, float), model.solved
        row = solved.row(self.basis, x)
        power = jnp.fmax(self.basis(x, x) - row @ lu_solve(solved.factors, row), jnp.finfo(x.dtype).eps ** 2)
        return model.scale.prediction(row @ solved.weights, jnp.sqrt(model.amplitude * power))

    def residuals(self, model: Model, points: Points, values: Values) -> tuple[Values, Values]:
        """An interpolant misses none of its points, so each is judged by the others."""
        weights, precisions = model.solved.weights, model.solved.precisions
        return model.scale.by_given_row(values, weights / precisions, jnp.sqrt(model.amplitude / jnp.abs(precisions)))

    def carried(self, model: Model) -> None:
        return None
