import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jgpso.acquisition.constrained import minimise_subject_to

pytestmark = pytest.mark.usefixtures("float64")


def balls(slope, centres, radius, x):
    return jnp.append(slope @ x + x @ x / 10, jnp.sum((x - centres) ** 2, axis=1) - radius**2)


@jax.jit
def solved(*problem):
    return minimise_subject_to(lambda x: balls(*problem, x), jnp.full(4, 0.9), -jnp.ones(4), jnp.ones(4), jnp.eye(4))


@pytest.mark.parametrize("seed", range(6))
def test_it_ends_where_slsqp_does_from_an_infeasible_start(seed):
    rng = np.random.default_rng(seed)
    problem = rng.normal(size=4), rng.uniform(-0.6, 0.2, (5, 4)), 1.0
    inside = optimize.NonlinearConstraint(lambda x: balls(*problem, x)[1:], -np.inf, 0)
    expected = optimize.minimize(
        lambda x: float(balls(*problem, x)[0]), np.zeros(4), bounds=[(-1, 1)] * 4, constraints=inside, tol=1e-12
    )
    np.testing.assert_allclose(solved(*problem), expected.x, atol=1e-4)


def test_without_a_feasible_point_it_lessens_the_largest_violation():
    centres = np.outer([-1, -1, 1, 1, 1], np.full(4, 0.5)) + 0.1
    np.testing.assert_allclose(solved(np.ones(4), centres, 0.2), np.full(4, 0.1), atol=1e-2)
