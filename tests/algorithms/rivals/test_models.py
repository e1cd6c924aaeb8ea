"""The rivals' models and BO's acquisition against SciPy and scikit-learn."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import interpolate, optimize, stats
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import jgpso
from jgpso.acquisition import scores
from jgpso.algorithms.rivals import ensemble
from jgpso.algorithms.rivals.cal_sapso import diverse
from jgpso.algorithms.rivals.penalisation import Penaliser, Scored, greedy, lipschitz
from jgpso.models.ensemble import Model
from jgpso.models.gp import kriging
from jgpso.support.padding import Data

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("float64")]
RNG = np.random.default_rng(1)
X, NEW = RNG.random((30, 3)), RNG.random((6, 3))
Y = stats.zscore(np.sin(7 * X[:, 0]) + np.cos(4 * X[:, 1]) * X[:, 2] + 0.05 * RNG.normal(size=30))


def data(count=30):
    return Data(jnp.asarray(X), jnp.where(np.arange(30) < count, Y, 0), jnp.array(count))


@jax.jit
def members(data):
    """The means of the quadratic, the RBF and Kriging at the new points, and their errors."""
    model, means = ensemble.ensemble(data)
    return jax.vmap(means)(NEW).T, model.errors


def standardised(count):
    return stats.zscore(Y[:count]), Data(jnp.asarray(X), jnp.pad(stats.zscore(Y[:count]), (0, 30 - count)), count)


def rms(residuals):
    return np.sqrt(np.mean(np.square(residuals)))


@pytest.mark.parametrize("count", [7, 25])  # fewer and more points than the 10 terms
def test_quadratic(count):
    reference = make_pipeline(PolynomialFeatures(2), Ridge(1e-8, fit_intercept=False, solver="svd"))
    x, (y, given) = 2 * X[:count] - 1, standardised(count)
    means, errors = members(given)
    np.testing.assert_allclose(means[0], reference.fit(x, y).predict(2 * NEW - 1), atol=1e-5)
    assert errors[0] == pytest.approx(rms(y - cross_val_predict(reference, x, y, cv=LeaveOneOut())), rel=1e-4)


def test_radial_basis():
    def reference(rows):
        return interpolate.Rbf(*X[rows].T, y[rows], function="multiquadric", epsilon=0.2)

    (y, given), rows = standardised(25), np.arange(25)
    means, errors = members(given)
    np.testing.assert_allclose(means[1], reference(rows)(*NEW.T), atol=1e-7)
    assert errors[1] == pytest.approx(rms([y[i] - reference(np.delete(rows, i))(*X[i]) for i in rows]))


def ordinary_kriging(x, y, theta):
    """By its system with a Lagrange multiplier: the mean, the deviation, and n ln σ² + ln det R."""

    def correlation(a):
        return np.exp(-cdist(a, x, "sqeuclidean", w=theta / x.var(0, ddof=1)))

    n = len(x)
    system = np.block([[correlation(x) + 1e-10 * np.eye(n), np.ones((n, 1))], [np.ones((1, n)), 0]])
    right = np.vstack([correlation(NEW).T, np.ones(len(NEW))])
    weights, variance = np.linalg.solve(system, right), y @ np.linalg.solve(system, np.r_[y, 0])[:n] / n
    deviance = n * np.log(variance) + np.linalg.slogdet(system[:n, :n])[1]
    return y @ weights[:n], np.sqrt(variance * (1 - (weights * right).sum(0))), deviance


def test_kriging():
    model = kriging.kriging(data(25), jnp.full(3, -np.log(25) / 3))
    mean, deviation, _ = ordinary_kriging(X[:25], Y[:25], np.full(3, 25 ** (-1 / 3)))
    np.testing.assert_allclose(np.squeeze(jax.vmap(model.predict)(NEW)), [mean, deviation], 1e-6)
    untuned = ordinary_kriging(X[:25], standardised(25)[0], np.full(3, 25 ** (-1 / 3)))[0]
    np.testing.assert_allclose(members(standardised(25)[1])[0][2], untuned, 1e-6)


def test_warm_started_kriging_fits_reach_scipys_optimum():
    def deviance(log_theta):
        return ordinary_kriging(X[:25], Y[:25], np.exp(log_theta))[2]

    tune, theta = jax.jit(kriging.tuned_theta), kriging.first_theta(3)
    best = optimize.minimize(deviance, theta, bounds=[np.log([1e-4, 10])] * 3)
    assert deviance(tune(data(25), tune(data(25), theta))) == pytest.approx(best.fun, abs=0.01)


def test_ensemble_weights():
    models = Model((), jnp.array([1.0, 2, 2]))
    np.testing.assert_allclose(ensemble.wta1_weights(models), [0.4, 0.3, 0.3])
    np.testing.assert_allclose(models.weights, [2 / 3, 1 / 6, 1 / 6])


def test_the_diverse_subset_is_greedy():
    chosen = [Y[:25].argmin()]
    while len(chosen) < 8:
        chosen.append(cdist(X[:25], X[chosen]).min(1).argmax())
    assert np.flatnonzero(diverse(data(25), jnp.asarray(X), jnp.array(8))).tolist() == sorted(chosen)


def test_expected_improvement_is_the_expectation():
    expected = stats.norm(0.4, 0.7).expect(lambda y: 0.1 - y, ub=0.1)
    assert scores.expected_improvement(0.4, 0.7, 0.1) == pytest.approx(expected)


def test_the_penaliser_is_gpyopts():
    distances, m, s, lowest, slope = np.array([0, 0.1, 3]), 9.0, 0.04, -1.0, 5.0
    expected = stats.norm.logcdf(distances, loc=(m - lowest) / slope, scale=np.sqrt(s) / slope)
    np.testing.assert_allclose(scores.log_penalty(distances, m, s, lowest, slope), expected, rtol=1e-8, atol=1e-12)


@pytest.fixture(scope="module")
def fitted():
    with jax.enable_x64(True):
        bo, key = jgpso.algorithm("BO", memory=30), jax.random.key(0)
        model, gp = jax.jit(lambda: bo.refit(bo.first_model(key, 3), data(), key))()
    length, noise = np.exp(model.theta)
    kernel = ConstantKernel(float(model.amplitude)) * (Matern(length, nu=2.5) + WhiteKernel(noise))
    return gp, GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(X, Y)


@pytest.mark.parametrize("name", ["ei", "pi", "lcb"])
def test_bos_acquisitions_equal_scikit_learns(fitted, name):
    gp, reference = fitted
    m, s = reference.predict(NEW, return_std=True)
    u = (reference.predict(X).min() - m - 0.01) / s
    merit = {
        "ei": s * (u * stats.norm.cdf(u) + stats.norm.pdf(u)),
        "pi": stats.norm.cdf(u),
        "lcb": np.log1p(np.exp(2 * s - m)),
    }[name]
    bo = jgpso.algorithm("BO", acquisition=name)
    found = jax.jit(jax.vmap(lambda x: bo.scored(gp, bo.aim(gp, m, s + 10), x).merit))(NEW)
    np.testing.assert_allclose(found, np.log(merit), rtol=1e-5)
    slope = jax.jit(jax.grad(bo.merit))(1e3, 1e-2, 0.0)
    assert -np.inf < slope < -0.5  # where the acquisition itself underflows


@pytest.mark.parametrize("given", ["bound", lambda model, x: model.mean(x) - 3 * model.deviation(x)])
def test_bo_makes_a_positive_merit_of_any_score(fitted, given):
    gp, reference = fitted
    m, s = reference.predict(NEW, return_std=True)
    latent = np.sqrt(s**2 - reference.kernel_.k1.constant_value * reference.kernel_.k2.k2.noise_level)
    bo = jgpso.algorithm("BO", acquisition=given, kappa=3)
    found = jax.jit(jax.vmap(lambda x: bo.scored(gp, 0.0, x).merit))(NEW)
    np.testing.assert_allclose(found, np.log(np.log1p(np.exp(3 * latent - m))), rtol=1e-5)


@pytest.mark.slow
def test_bos_batch_starts_at_the_minimum_of_a_given_acquisition():
    bo = jgpso.algorithm("BO", acquisition=lambda model, x: 9 * jnp.sum((x - 0.8) ** 2), particles=3, memory=30)
    points = jax.jit(lambda key: bo.ask(bo.start(key, X, Y), key)[1])(jax.random.key(0))
    np.testing.assert_allclose(points[0], 0.8, atol=0.02)
    assert cdist(points, points)[np.triu_indices(3, 1)].min() > 1e-5


def test_bo_forgets_no_point_of_a_budget_up_to_1024():
    def memory(name, budget):
        return jgpso.algorithm(name).sized(10, budget).memory

    assert [memory("BO", budget) for budget in (100, 1000, 5000, None)] == [100, 1000, 1024, 256]
    assert memory("GPEME", 1000) == 256


def test_bos_jitter_lapses_once_no_candidate_could_gain_that_much(fitted):
    gp, reference = fitted
    best, aim = reference.predict(X).min(), jax.jit(jgpso.algorithm("BO").aim)
    assert aim(gp, best + np.array([1, 0]), np.array([0.1, 0.006])) == pytest.approx(best - 0.01)
    assert aim(gp, best + np.array([1, 0]), np.array([0.1, 0.004])) == pytest.approx(best)


@pytest.mark.slow
def test_bo_does_not_stall_on_the_sphere():
    problem = jgpso.problems.cec2013(1)
    runs = jgpso.run("BO", problem, jax.random.key(0), budget=305, repeats=3)
    assert np.median(runs.best_value) - problem.optimum < 0.01  # without a slope in its acquisition it stops near 100


def test_a_batch_is_greedy_under_the_penalties_and_repeats_no_point():
    x, m, s = np.vstack([X, X]), np.tile(Y, 2), np.full(60, 0.3)
    scores, chosen = -20 * m, []
    while len(chosen) < 8:
        chosen.append(j := scores.argmax())
        scores += stats.norm.logcdf((2 * cdist(x, x[[j]])[:, 0] - (m[j] - Y.min())) / np.sqrt(0.3))
        scores[[j, j + 30]] = -np.inf
    found = jax.jit(greedy, static_argnums=2)(Scored(x, m, s, -20 * m), Penaliser(Y.min(), 2.0), 8)
    np.testing.assert_array_equal(found.x, x[chosen])
    assert chosen != np.argsort(Y)[:8].tolist()


def test_the_lipschitz_estimate_is_the_steepest_slope(fitted):
    gp, reference = fitted

    def flatness(x):
        return -np.linalg.norm(reference.predict(x + 1e-4 * np.eye(3)) - reference.predict(x - 1e-4 * np.eye(3))) / 2e-4

    samples = np.random.default_rng(0).random((200, 3))
    estimate = jax.jit(lipschitz)(gp, samples)
    starts = sorted([*samples, *X], key=flatness)[:4]
    summits = [-optimize.minimize(flatness, start, bounds=[(0, 1)] * 3).fun for start in starts]
    assert estimate > -flatness(starts[0])
    assert estimate == pytest.approx(max(summits), rel=1e-6)


@pytest.mark.parametrize("name", ["BO", "MAES-ExI", "WTA1"])
def test_a_rivals_next_points_do_not_depend_on_the_values_to_differentiation(name):
    algorithm, key = jgpso.algorithm(name, particles=3, memory=30).sized(3, 40), jax.random.key(0)

    def asked(values):
        return algorithm.ask(algorithm.start(key, jnp.asarray(X), values), key)[1].sum()

    # No factorisation is left in the gradient, so none can fail there.
    assert "lapack" not in jax.jit(jax.grad(asked)).lower(Y).as_text()
