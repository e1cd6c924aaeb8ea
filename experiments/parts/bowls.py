"""Rotated functions that are smooth in the strict sense: CEC2013's and bbob's have ripples."""

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array
from scipy import stats

import jgpso


def _bowl(rotation: Array, shift: Array, weights: Array, bend: Array, x: Array) -> Array:
    """An ellipsoid, with quartic terms and one steeper side as far as it has a `bend`."""
    z = rotation @ (x - shift)
    return weights @ (z**2 + bend * (z**3 / 5 + z**4 / 25))


def _problem(dim: int, condition: float, bend: float) -> jgpso.Problem:
    rotation, shift = stats.ortho_group.rvs(dim, random_state=0), np.random.default_rng(0).uniform(-3, 3, dim)
    f = Partial(_bowl, rotation, shift, np.geomspace(1, condition, dim), np.array(bend, float))
    return jgpso.Problem(f, [-5.0] * dim, [5.0] * dim, optimum=0.0)


def ellipsoid(dim: int) -> jgpso.Problem:
    return _problem(dim, 1e3, 0)


def narrow_ellipsoid(dim: int) -> jgpso.Problem:
    return _problem(dim, 1e6, 0)


def quartic(dim: int) -> jgpso.Problem:
    return _problem(dim, 1e3, 1)
