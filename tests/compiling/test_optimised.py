"""The other tests compile without XLA's optimisations. Users' runs have them, so each family runs once that way."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgpso
from jgpso.support.compiling import options


def bowl(x):
    """It fails in places, since an optimiser may take liberties with NaN."""
    return jnp.where(x[0] > 0.8, jnp.nan, jnp.sum((x - 0.3) ** 2))


@pytest.fixture
def optimised():
    usual = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    assert options.wanted(1)["xla_backend_optimization_level"] == 1
    yield
    jax.config.update("jax_disable_most_optimizations", usual)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised", "float64")
@pytest.mark.parametrize(
    "name, settings, budget",
    [
        ("adaptive", {}, 60),
        ("A3", {"particles": 8, "memory": 24}, 120),
        ("GPEME", {"memory": 40}, 60),
        ("DE", {"particles": 10}, 400),
    ],
)
def test_a_run_finds_the_minimum(name, settings, budget):
    problem = jgpso.Problem(bowl, [-1, -1], [1, 1])
    runs = jgpso.run(jgpso.algorithm(name, **settings), problem, jax.random.key(0), budget, 5, batch_size=1)
    assert np.median(runs.best_value) < 1e-4  # random search needs about 9000 evaluations for that
    np.testing.assert_allclose(runs.best_value, np.sum((runs.best_x - 0.3) ** 2, axis=1), atol=1e-12)
