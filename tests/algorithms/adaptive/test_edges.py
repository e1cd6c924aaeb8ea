"""A fit beside a region where the model fails, and settings that a fit has no use for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jgpso
from jgpso.algorithms import table
from jgpso.problems.kind import Kind

pytestmark = pytest.mark.usefixtures("float64")
TIMES = np.linspace(0, 4, 30)
DATA = 2 * np.exp(-1.3 * TIMES) + 0.03 * np.random.default_rng(0).normal(size=30)


def decay(edge, x):
    """It fails, with the last number of `edge`, past a line."""
    return jnp.where(edge[:2] @ x >= edge[2], edge[3], x[0] * jnp.exp(-x[1] * TIMES) - DATA)


def problem(*edge):
    return jgpso.Problem(jax.tree_util.Partial(decay, np.array(edge, float)), [0, 0.1], [10, 5], residuals=30)


@pytest.mark.parametrize(
    "edge", [(0, 1, 1.4, np.nan), (0, 1, 1.4, 1e10), (-0.2, 1, 1, np.nan), (0, 1, 1.2, np.nan)], ids=str
)
@pytest.mark.slow
def test_a_fit_moves_along_the_edge_or_leaves_it(edge):
    inside = optimize.LinearConstraint(edge[:2], ub=edge[2])
    least = optimize.minimize(lambda x: np.sum((x[0] * np.exp(-x[1] * TIMES) - DATA) ** 2), [2, 1], constraints=inside)
    found = jgpso.run("adaptive", problem(*edge), jax.random.key(0), 45, repeats=20).best_value
    assert np.mean(found < 1.02 * least.fun) >= 0.9


def test_the_parts_of_a_fit_do_not_depend_on_whether_a_number_is_traced():
    def models_residuals(**settings):
        return jnp.array(
            type(table.suited(jgpso.algorithm("adaptive", **settings), Kind(residuals=3), 2, 45)).__name__ == "Adaptive"
        )

    for name, expected in {"omega": True, "scouts": True, "wide": False, "fit_steps": False}.items():
        assert models_residuals(**{name: 0.3}) == expected
        assert jax.jit(lambda number, name=name: models_residuals(**{name: number}))(0.3) == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"omega": 0.3}, "omega has no effect on a fit"), ({"warp": False}, "with warp set, .* only the sum of squares")],
)
def test_a_setting_of_the_usual_parts_is_warned_of(settings, message):
    with pytest.warns(UserWarning, match=message):
        jgpso.build(jgpso.algorithm("adaptive", **settings), problem(0, 1, 9, np.nan))
