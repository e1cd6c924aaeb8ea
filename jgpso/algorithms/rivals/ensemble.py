"""The ensemble of the paper's rivals: a quadratic, an RBF and Kriging. It takes standardised data."""

from collections.abc import Callable

import jax
from jaxtyping import Array, Float

from jgpso.models.ensemble import Ensemble, Model
from jgpso.models.gp.kriging import UntunedKriging
from jgpso.models.rbf import RBF
from jgpso.models.targets import marked
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point

Three = Float[Array, "3"]


class Quadratic(RBF):
    """Least squares on all monomials up to degree 2 in [-1, 1]^D; with too few points, the smallest coefficients."""

    def basis(self, x: Point, y: Point) -> Array:
        a, b = 2 * x - 1, 2 * y - 1
        return 1 + a @ b + ((a @ b) ** 2 + a**2 @ b**2) / 2


# The RBF is the rivals' √(r² + 4), on a box of width 10.
ENSEMBLE = Ensemble((Quadratic(ridge=1e-8), RBF(width=0.2, ridge=1e-12), UntunedKriging()))


def ensemble(data: Data) -> tuple[Model, Callable[[Point], Three]]:
    """The model, and the three members' means."""
    key = jax.random.key(0)
    model = ENSEMBLE.fit(ENSEMBLE.init(key, *data.points.shape), key, data.points, marked(data))
    return model, lambda x: ENSEMBLE.predictions(model, x)[0]


def wta1_weights(model: Model) -> Three:
    return 1 / 2 - model.errors / (2 * model.errors.sum())
