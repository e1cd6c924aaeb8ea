import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgpso
from jgpso.algorithms.paper.plain import Swarm

pytestmark = pytest.mark.usefixtures("float64")
KEY, SWARM, TIMES = jax.random.key(0), jgpso.algorithm("SPSO", particles=10), np.linspace(0, 2, 6).reshape(2, 3)


def misfit(rate, x):
    return x[0] * jnp.exp(-x[1] * TIMES) - 2 * jnp.exp(-rate * TIMES)


def decay(rate):
    return jgpso.Problem(jax.tree_util.Partial(misfit, rate), 0, [3, 3], residuals=6)


def test_an_algorithm_without_a_model_of_residuals_searches_their_sum_of_squares():
    summed = jgpso.Problem(lambda x: jnp.sum(misfit(0.7, x) ** 2), 0, [3, 3])
    expected = jgpso.run(SWARM, summed, KEY, budget=35, repeats=2)
    swept = jax.vmap(lambda rate: jgpso.run(SWARM, decay(rate), KEY, budget=35, repeats=2))(jnp.array([0.2, 0.7]))
    for ours, theirs in zip(swept, expected, strict=True):
        np.testing.assert_allclose(ours[1], theirs, rtol=1e-9)
    assert decay(0.7)(expected.best_x[0]) == pytest.approx(expected.best_value[0])


def test_an_algorithm_that_takes_residuals_hears_them_after_their_sum_and_a_nan_fails_the_point():
    class Listening(Swarm):
        def for_kind(self, kind):
            return self

        def start(self, key, points, values):
            return values

    problem = jgpso.Problem(lambda x: (x[0], [jnp.sqrt(x[0]), 3.0]), [-1], [1], residuals=3)
    state = jgpso.build(Listening(), problem)[0](KEY)
    failed = np.isinf(state.search[:, 0])
    assert failed.any() and np.isposinf(state.search[failed]).all()
    sums, x, root, three = state.search[~failed].T
    np.testing.assert_allclose([sums, root**2, three], [x**2 + x + 9, x, np.full(len(x), 3)])
    assert state.best_value == sums.min()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jgpso.Problem(jnp.sin, [0], [1], residuals=1, objectives=2), "residuals=1 is for.*objectives=2"),
        (lambda: jgpso.Problem(jnp.sin, [0], [1], residuals=1, outcome_constraints=1), "outcome_constraints=1"),
        (lambda: jgpso.Problem(jnp.sin, [0], [1], residuals=1, noisy=True), "noisy=True"),
        (lambda: jgpso.Problem(jnp.sin, [0], [1], residuals=True), "residuals must be a whole number; got True"),
        (lambda: jgpso.Problem(jnp.sin, [0], [1], residuals=-1), "residuals must be at least 0; got -1"),
        (lambda: jgpso.Problem(jnp.sin, [0], [1], residuals=4)([0]), "must return 4 real numbers.*it returned 1"),
        (lambda: decay(0.7).with_noise(0.1), "noise does not combine with residuals=6; got noise=0.1"),
    ],
)
def test_bad_residuals_are_refused_by_name(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
