"""A fit's deviations against `curve_fit`'s. The evaluations are told, so that no search is involved."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, curve_fit, least_squares

import jgpso
from jgpso import Choice, Integer, Real
from jgpso.blackbox.engine import slopes

TIMES = np.linspace(0, 4, 30)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


DATA = decay(TIMES, 2, 1.3, 0.5) + 0.03 * np.random.default_rng(0).normal(size=len(TIMES))
BEST, COVARIANCE = curve_fit(decay, TIMES, DATA, [2, 1, 0], xtol=1e-14, ftol=1e-14)
SD, BOX = np.sqrt(np.diag(COVARIANCE)), [(0.1, 5), (0.1, 5), (-1, 2)]


def misfit(x):
    return decay(TIMES, *x[:3]) - DATA


def closing_in(x, seed=0, count=24):
    """Ever nearer to x, as a search's points are."""
    steps = np.geomspace(0.1, 1e-6, count)[:, None] * np.random.default_rng(seed).normal(size=(count, len(x)))
    return np.vstack([x + steps, x])


def told(f, bounds, xs, **keywords):
    optimizer = jgpso.Optimizer(bounds, algorithm="SPSO", residuals=True, **keywords)
    optimizer.tell(xs, [f(x) for x in xs])
    return optimizer.result()


@pytest.mark.parametrize("bounds", [BOX, [Real(1e-3, 50, log=True), Real(0.01, 1e3, log=True), (-1e4, 1e4)]])
def test_the_covariance_is_curve_fits_in_the_users_units(bounds):
    result = told(misfit, bounds, closing_in(BEST))
    np.testing.assert_allclose(result.covariance, COVARIANCE, rtol=2e-3)
    np.testing.assert_allclose(result.x_sd, SD, rtol=1e-3)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_scale_of_the_residuals_does_not_matter(scale):
    np.testing.assert_allclose(told(lambda x: scale * misfit(x), BOX, closing_in(BEST)).x_sd, SD, rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_solvers_noise_and_a_crowd_of_near_duplicates_do_no_harm(seed):
    rng = np.random.default_rng(seed)
    xs = np.vstack([closing_in(BEST, seed), BEST + 1e-9 * rng.normal(size=(150, 3))])
    np.testing.assert_allclose(told(lambda x: misfit(x) + 1e-5 * rng.normal(size=30), BOX, xs).x_sd, SD, rtol=0.03)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("height", "fourth", "is_open"),
    [(lambda a, b: a * b, 1, True), (lambda a, b: a + b, 0, True), (lambda a, b: a, 0, False)],
)
@pytest.mark.parametrize("exact", [False, True])
def test_what_the_data_leave_open_is_nan_and_the_rest_is_not(height, fourth, is_open, exact, seed):
    def f(x):
        return misfit([height(x[0], x[3]), x[1], x[2]]) - exact * (1 - 1e-9) * misfit(BEST)

    deviations = told(f, [*BOX, (-2, 2)], closing_in(np.append(BEST, fourth), seed)).x_sd
    assert np.isnan(deviations[3]) and (np.isnan(deviations[0]) or not is_open)
    if not exact:
        np.testing.assert_allclose(deviations[is_open:3], SD[is_open:] * np.sqrt(27 / 26), rtol=0.01)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("thickness", [0, 1e-12, 1e-7, 1e-4])
def test_points_that_hardly_span_the_space_give_no_small_number(thickness, seed):
    rng = np.random.default_rng(seed)
    steps = (closing_in(np.zeros(2), seed) @ rng.normal(size=(2, 3))) + thickness * closing_in(np.zeros(3), seed + 9)
    result = told(lambda x: misfit(x) + 1e-8 * rng.normal(size=30), BOX, BEST + steps)
    assert not (np.abs(result.x_sd / SD - 1) > 0.3).any()


def test_too_few_evaluations_or_residuals_and_a_point_far_from_the_minimum_give_nan():
    assert np.isnan(told(misfit, BOX, closing_in(BEST, count=4)).covariance).all()
    assert np.isnan(told(lambda x: misfit(x)[:2], BOX, closing_in(BEST)).x_sd).all()
    assert np.isnan(told(misfit, BOX, closing_in(BEST * [1, 3, 1])).x_sd[1])


@pytest.mark.parametrize("across", [True, False])
def test_a_variable_on_a_bound_is_nan(across):
    bounds = [*BOX[:2], (0.6, 2)]
    best, held = curve_fit(lambda t, *x: decay(t, *x, 0.6), TIMES, DATA, [2, 1])
    xs = closing_in(np.append(best, 0.6))
    xs[:, 2] = 0.6 + across * np.abs(xs[:, 2] - 0.6)
    result = told(misfit, bounds, xs)
    jacobian = least_squares(misfit, result.x, max_nfev=1).jac
    free = result.fun / 27 * np.linalg.inv(jacobian.T @ jacobian)
    assert np.isnan(result.covariance[2]).all() and np.isnan(result.covariance[:, 2]).all()
    np.testing.assert_allclose(result.covariance[:2, :2], free[:2, :2] if across else held * 28 / 27, rtol=0.01)


def test_an_equality_passes_deviations_on_and_an_active_inequality_withholds_them():
    total = LinearConstraint([1, 0, 1], 2.5, 2.5)
    best, expected = curve_fit(lambda t, a, b: decay(t, a, b, 2.5 - a), TIMES, DATA, [2, 1])
    xs = np.column_stack([xs := closing_in(best), 2.5 - xs[:, 0]])
    deviations = told(misfit, BOX, xs, constraints=total).x_sd
    np.testing.assert_allclose(deviations, np.sqrt(np.diag(expected))[[0, 1, 0]], rtol=0.01)

    best = curve_fit(lambda t, a, b: decay(t, a, b, 2.3 - a), TIMES, DATA, [2, 1])[0]
    xs = np.column_stack([xs := closing_in(best), 2.3 - xs[:, 0] - np.abs(closing_in([0])[:, 0])])
    deviations = told(misfit, BOX, xs, constraints=LinearConstraint([1, 0, 1], ub=2.3 + 1e-12)).x_sd
    assert np.isnan(deviations).tolist() == [True, False, True]


def test_discrete_fixed_and_inactive_variables_are_nan_and_held():
    bounds = dict(zip("abc", BOX, strict=True)) | {"n": Integer(0, 3), "kind": Choice(["x", "y"]), "fixed": (1, 1)}
    bounds["extra"] = Real(0, 1, when={"kind": ["y"]})
    xs = np.array([[*x, n, 0, 1, np.nan] for n in (0, 2) for x in closing_in(BEST, n)])
    deviations = told(lambda x: misfit(x) * (1 + x[3]), bounds, xs).x_sd
    np.testing.assert_allclose(deviations, [*SD * np.sqrt(27 / 25), *[np.nan] * 4], rtol=1e-3)


def test_the_likelihoods_gradient_is_that_of_its_value():
    rng = np.random.default_rng(0)
    steps, changes, logs = rng.normal(size=(12, 3)), rng.normal(size=(12, 5)), rng.normal(size=4) - 1
    ends = [[slopes._loss(steps, changes, logs + h * axis)[0] for h in (1e-6, -1e-6)] for axis in np.eye(4)]
    np.testing.assert_allclose(slopes._loss(steps, changes, logs)[1], np.subtract(*np.transpose(ends)) / 2e-6, 1e-4)
