"""A fit's `x_sd` against `curve_fit`'s: with known deviations of the data, with weights of 0, and in huge bounds."""

import pickle

import numpy as np
import pytest

import jgpso
from jgpso.blackbox.storage import records

from .decay import BOUNDS, closing_in, misfit, reference, told

BEST, SD = reference()


def astray(bounds, count=40):
    """Points of restarts: anywhere in the bounds, and with the height fitted to the first datum."""
    xs = np.random.default_rng(1).uniform(*np.transpose(bounds), (count, 2))
    xs[::2, 0] = 2
    return xs


@pytest.mark.parametrize("sigma", [0.003, 0.3])
@pytest.mark.parametrize("kept", [slice(None), [0, 8]], ids=["many", "no spare datum"])
def test_absolute_sigma_is_curve_fits_also_after_a_pickle(sigma, kept):
    best, expected = reference(kept, sigma=np.full(30, sigma)[kept], absolute_sigma=True)
    optimizer = told(lambda *x: misfit(*x)[kept] / sigma, closing_in(best), absolute_sigma=True)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(optimizer)).result().x_sd, expected, rtol=1e-3)


def test_absolute_sigma_needs_residuals():
    with pytest.raises(ValueError, match=r"absolute_sigma=True .* needs residuals=True"):
        jgpso.Optimizer(BOUNDS, absolute_sigma=True)


def test_a_journal_has_the_absolute_sigma_of_its_last_run(tmp_path):
    keywords = {"algorithm": "random", "residuals": True, "checkpoint": tmp_path / "journal"}
    for budget, absolute_sigma in enumerate([True, False, True], 3):
        result = jgpso.minimize(misfit, BOUNDS, budget, absolute_sigma=absolute_sigma, **keywords)
        assert result.get("absolute_sigma", False) is absolute_sigma
        assert records.read(tmp_path / "journal").settings["absolute_sigma"] is absolute_sigma


def test_a_residual_with_the_weight_0_is_no_degree_of_freedom():
    weights = np.arange(30) % 4 == 0
    best, expected = reference(weights)
    np.testing.assert_allclose(told(lambda *x: weights * misfit(*x), closing_in(best)).result().x_sd, expected, 1e-3)


@pytest.mark.parametrize("bounds", [[(-1e9, 1e9), (0, 1e6)], [(-1e6, 1e6), (0.1, 5)], [(0, 10), (0, 1e4)]])
def test_wide_bounds_and_far_points_change_no_deviation(bounds):
    xs = np.vstack([astray(bounds), closing_in(BEST)])
    np.testing.assert_allclose(told(misfit, xs, bounds, budget=len(xs)).result().x_sd, SD, rtol=1e-3)


def test_a_fit_that_stalls_in_wide_bounds_names_them_once_it_has_ended():
    bounds, xs = {"height": (0, 10), "rate": (0, 1e9)}, closing_in([2, 1])
    optimizer = told(misfit, xs, bounds, budget=len(xs) + 1)
    assert optimizer.result().message == "25 of 26 evaluations are done."
    optimizer.tell([9, 9], [misfit(9, 9)])
    with pytest.warns(UserWarning, match=r"too wide: rate is 1\.\d+ in \(0, 1e\+09\)\. Narrow .* log=True"):
        assert "too wide" in optimizer.result().message


def test_a_variable_that_the_data_press_onto_a_bound_of_0_gets_no_warning():
    xs = np.abs(closing_in([BEST[0], 0]))
    result = told(lambda height, rate: misfit(height, rate + 1.5), xs, [(0, 10), (0, 5)], budget=len(xs)).result()
    assert result.message == "The budget is spent."


@pytest.mark.slow
def test_adaptive_gives_the_true_deviations_in_wide_bounds_or_a_warning():
    def fit(height, rate, seed=0, x0=(1, 1)):
        return jgpso.minimize(misfit, {"height": height, "rate": rate}, 100, seed, residuals=True, x0=x0)

    for seed in range(4):
        np.testing.assert_allclose(fit((-1e9, 1e9), (0, 1e6), seed).x_sd, SD, rtol=0.01)
        np.testing.assert_allclose(fit((-1e6, 1e6), (0.1, 5), seed, None).x_sd, SD, rtol=0.01)
    with pytest.warns(UserWarning, match=r"rate is .* in \(0, 1e\+09\)"):
        fit((0, 10), (0, 1e9))
