"""The inner search of a fit, against SciPy's SLSQP."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jgpso.acquisition.gauss_newton import least_squares, least_squares_subject_to


def residuals(y, slopes, bends, offsets):
    return slopes @ y + (bends @ y) ** 2 + offsets


@jax.jit
def free(lower, upper, *data):
    return least_squares(lambda y: residuals(y, *data), lower, upper, calls=40)


@jax.jit
def constrained(lower, upper, *data):
    return least_squares_subject_to(lambda y: residuals(y, *data), lambda y: y.sum()[None] + 0.1, lower, upper)


@pytest.mark.parametrize("search", [free, constrained])
def test_it_finds_the_minimum_in_the_ball_and_the_box(search, float64):
    on_the_ball = on_a_bound = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = rng.normal(size=(7, 3)) * [10, 1, 0.3], rng.normal(size=(7, 3)) / 5, rng.normal(size=7)
        lower, upper = -rng.uniform(0.2, 2, 3), rng.uniform(0.2, 2, 3)
        limits = [lambda y: 1 - y @ y] + [lambda y: -0.1 - y.sum()] * (search is constrained)
        y = np.asarray(search(lower, upper, *data))

        def value(y, data=data):
            return np.sum(residuals(y, *data) ** 2)

        met = [{"type": "ineq", "fun": limit} for limit in limits]
        best = optimize.minimize(value, y, method="SLSQP", bounds=np.c_[lower, upper], constraints=met, tol=1e-12)
        assert np.all((lower <= y) & (y <= upper))
        assert min(limit(y) for limit in limits) > -1e-6
        assert value(y) < best.fun * (1 + 1e-3)
        on_the_ball, on_a_bound = on_the_ball + (y @ y > 0.999), on_a_bound + np.isclose(y, [lower, upper]).any()
    assert min(on_the_ball, on_a_bound) >= 2


def test_it_stays_where_the_residuals_are_flat_or_undefined(float64):
    for slope in (0.0, np.nan):
        assert not free(-jnp.ones(3), jnp.ones(3), np.full((7, 3), slope), np.zeros((7, 3)), np.ones(7)).any()
