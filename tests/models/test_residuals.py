"""The model of a fit's residuals, against a plain NumPy GP."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jgpso.models.local.residuals import ResidualGP, Taylor, _likelihood
from jgpso.problems.kind import Kind
from jgpso.support.padding import Data

pytestmark = pytest.mark.usefixtures("float64")

RNG = np.random.default_rng(0)
POINTS = np.vstack([np.full(3, 0.5), RNG.uniform(0.3, 0.7, (11, 3))])
MIXING, X = RNG.normal(size=(3, 6)), np.array([0.55, 0.42, 0.6])


def residuals(x):
    return np.exp(x @ MIXING) - 1.5


def gram(these, those):
    t = these @ those.T
    return t + t**2 / 4 + t**3 / 36


def noisy_gram(z):
    return gram(z, z) + np.diag(np.sum(z**2, axis=1) ** 4 / 576)


@jax.jit
def predicted(rows):
    model = ResidualGP(memory=14, kind=Kind(residuals=6))
    archive = Data(jnp.pad(POINTS, ((0, 4), (0, 0))), jnp.pad(rows, ((0, 4), (0, 0))), jnp.array(12))
    key, view = jax.random.key(0), model.view(archive, POINTS[0], 0, 1)
    _, near, posterior = model.update(model.first_state(key, 3), key, archive, view)
    draws = jax.vmap(lambda key: posterior.redrawn(key).sample(jnp.asarray(X)))(jax.random.split(key, 1000))
    mean, deviation = posterior.outputs(jnp.asarray(X))
    return {
        "scales": posterior.model.process.kernel.scales,
        "residuals": posterior.unit * posterior.mean_residuals(X),
        "sum": posterior.predict(jnp.asarray(X)),
        "draws": (draws - mean[0]) / deviation[0],
        "awaited": posterior.condition_on_pending(X[None]).deviation(jnp.asarray(X)) / deviation[0],
        "misses": posterior.loo_residuals()[:, 0] * posterior.warp.unit[0] * posterior.warp.spread[0],
        "rows": near.rows,
    }


def rows_of(measured):
    return np.column_stack([np.sum(measured**2, axis=1), measured])


def test_the_posterior_is_that_of_a_plain_gp():
    measured = residuals(POINTS)
    found = jax.device_get(predicted(rows_of(measured)))
    scales = found["scales"]
    z, at, changes = (POINTS[1:] - POINTS[0]) * scales, (X - POINTS[0])[None] * scales, measured[1:] - measured[0]
    inverse, across = np.linalg.inv(noisy_gram(z)), gram(at, z)[0]
    mean = measured[0] + across @ inverse @ changes
    covariance = (noisy_gram(at).item() - across @ inverse @ across) * changes.T @ inverse @ changes / 11
    deviation = np.sqrt(4 * mean @ covariance @ mean + 2 * np.sum(covariance**2))
    np.testing.assert_allclose(found["residuals"], mean, rtol=1e-7)
    np.testing.assert_allclose(found["sum"], [mean @ mean, deviation], rtol=1e-6)
    np.testing.assert_allclose(mean, residuals(X), rtol=0.03)

    left_out, others = found["rows"][1], np.arange(1, 12) != found["rows"][1]
    alone = measured[0] + gram(z[~others], z[others])[0] @ np.linalg.solve(noisy_gram(z[others]), changes[others])
    assert found["misses"][1] == pytest.approx(np.sum(measured[left_out] ** 2 - alone**2), rel=1e-5)


def test_draws_have_the_posterior_spread_and_an_awaited_point_has_none():
    found = predicted(rows_of(residuals(POINTS)))
    assert abs(found["draws"].mean()) < 0.1
    assert found["draws"].std() == pytest.approx(1, abs=0.1)
    assert found["awaited"] < 0.1


@pytest.mark.parametrize("wild", [1e30, np.inf])
def test_a_point_that_blows_up_or_fails_leaves_the_mean_sound(wild):
    measured = residuals(POINTS)
    measured[5] *= wild
    np.testing.assert_allclose(predicted(rows_of(measured))["residuals"], residuals(X), atol=0.1)


def test_the_loss_and_its_gradient_are_those_of_one_average_residual():
    offsets, changes = POINTS[1:] - POINTS[0], residuals(POINTS[1:]) - residuals(POINTS[0])

    def loss(theta):
        matrix = noisy_gram(offsets * np.exp(theta[:3] + theta[3]))
        variance = np.mean(changes * np.linalg.solve(matrix, changes))
        prior = theta[:3] @ theta[:3] + 0.1 * theta[3] ** 2
        return (11 * (np.log(2 * np.pi * variance) + 1) + np.linalg.slogdet(matrix)[1] + prior) / 2

    theta, nudge = np.array([0.1, -0.2, 0.3, 1]), 1e-5 * np.array([1, 2, -1, 0.5])
    likelihood = _likelihood(Data(jnp.asarray(offsets), jnp.asarray(changes), jnp.array(11)), jnp.ones(11, bool), 3, 6)
    found = jax.jit(lambda theta: likelihood.nll_and_grad(theta, None))(theta)
    assert found.loss == pytest.approx(loss(theta))
    assert found.gradient @ nudge == pytest.approx((loss(theta + nudge) - loss(theta - nudge)) / 2, rel=1e-3)


def test_labels_count_as_if_each_were_a_one_among_zeros():
    coded = 0.2 * 3 * (np.eye(4) - np.eye(4)[0])  # less the origin's label, which is the first
    features = jnp.array([[0.0], [0.375], [0.625], [0.875]])
    np.testing.assert_allclose(Taylor(jnp.array([3.0]), 0)(features, features), gram(coded, coded))
