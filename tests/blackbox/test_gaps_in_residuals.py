"""Residuals that are masked, never finite or complex, and settings that keep a fit from them."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import jgpso

from .decay import BOUNDS, DATA, TIMES, closing_in, misfit, model, reference, told

IS_OUTLIER = np.isin(np.arange(30), [7, 20])
SPOILT = np.ma.array(DATA + 5 * IS_OUTLIER, mask=IS_OUTLIER)
BEST, SD = reference(~IS_OUTLIER)


def masked(height, rate):
    return model(TIMES, height, rate) - SPOILT


def fit(f, budget=12, **keywords):
    return jgpso.minimize(f, BOUNDS, budget, algorithm=jgpso.algorithm("SPSO", particles=8), residuals=True, **keywords)


@pytest.mark.parametrize(
    "form",
    [lambda r: r, lambda r: [r[:15], r[15:]], lambda r: ([r[:15]], [r[15:]]), list],
    ids=["one array", "two", "nested", "numbers"],
)
def test_masked_entries_are_left_out_also_after_a_pickle(form):
    result = pickle.loads(pickle.dumps(told(lambda *x: form(masked(*x)), closing_in(BEST)))).result()
    np.testing.assert_array_equal(result.x, BEST)
    np.testing.assert_allclose(result.x_sd, SD, rtol=1e-3)
    np.testing.assert_array_equal(result.residuals.mask.ravel(), IS_OUTLIER)
    assert result.fun == pytest.approx(np.sum(misfit(*BEST)[~IS_OUTLIER] ** 2))


def test_a_journal_keeps_the_mask(tmp_path):
    first = fit(masked, checkpoint=tmp_path / "journal")
    for again in (jgpso.load(tmp_path / "journal"), fit(masked, known=tmp_path / "journal", target=first.fun)):
        assert again.residuals.tolist() == masked(*first.x).tolist()


@pytest.mark.parametrize("first_height", [1, 9])
def test_a_point_cannot_win_by_masking_more(first_height, tmp_path):
    def f(height, rate):
        return np.ma.array(misfit(height, rate), mask=(height > 5) & (TIMES < 3.9))

    with pytest.warns(UserWarning, match="mask residuals that other points have") as caught:
        result = fit(f, x0=[first_height, 5], spread=1, checkpoint=tmp_path / "journal")
    assert len(caught) == 1
    np.testing.assert_array_equal(np.isnan(result.funs), result.xs[:, 0] > 5)
    assert result.fun == pytest.approx(np.sum(misfit(*result.x) ** 2))
    with pytest.warns(UserWarning, match="mask residuals"):
        np.testing.assert_array_equal(jgpso.load(tmp_path / "journal").funs, result.funs)


def test_a_point_with_every_residual_masked_has_failed():
    assert not fit(lambda height, rate: np.ma.masked_all(30)).success


def test_a_residual_that_is_never_finite_is_named_after_the_first_sample_and_at_the_end(tmp_path):
    optimizer, named = jgpso.Optimizer(BOUNDS, algorithm="SPSO", residuals=True), "1 of the 30 residuals, at [7], were"

    def f(height, rate):
        return misfit(height, rate) + np.where(np.arange(30) == 7, np.nan, 0)

    *others, last = optimizer.ask()
    optimizer.tell(others, [f(*x) for x in others])
    with pytest.warns(UserWarning, match="never finite"):
        optimizer.tell([last], [f(*last)])
    assert named in pickle.loads(pickle.dumps(optimizer)).result().message
    for function in (f, lambda **x: pytest.fail("the journal has every value")):
        with pytest.warns(UserWarning, match="never finite") as caught:
            assert named in fit(function, checkpoint=tmp_path / "journal").message
        assert len(caught) == 1


def test_a_residual_that_is_finite_somewhere_is_not_named():
    result = fit(lambda height, rate: misfit(height, rate) + np.where((TIMES > 2) == (height > 5), np.nan, 0))
    assert result.message == "No finite value was found in 12 evaluations."


def test_both_parts_of_complex_residuals_are_fitted():
    def f(height, rate):
        return misfit(height, rate)[:15] + 1j * misfit(height, rate)[15:]

    best, deviations = reference()
    result = told(f, closing_in(best)).result()
    np.testing.assert_allclose(result.x_sd, deviations, rtol=1e-3)
    np.testing.assert_array_equal(result.residuals @ [1, 1j], f(*best))
    np.testing.assert_allclose(fit(f).funs, fit(misfit).funs)


def test_an_optimizer_pickled_in_format_4_has_its_mask_and_absolute_sigma():
    result = pickle.loads((Path(__file__).parents[1] / "data" / "optimizer-v4.pickle").read_bytes()).result()
    np.testing.assert_array_equal(result.residuals.mask, IS_OUTLIER)
    np.testing.assert_allclose(result.x_sd, reference(~IS_OUTLIER, absolute_sigma=True)[1], rtol=1e-3)


def test_a_setting_that_sends_a_fit_to_the_sum_of_squares_gets_a_warning():
    with pytest.warns(UserWarning, match="with warp, wide set, adaptive sees only the sum of squares"):
        jgpso.Optimizer(BOUNDS, residuals=True, algorithm=jgpso.algorithm("adaptive", wide=0.5, warp=False, kappa=1))
    jgpso.Optimizer(BOUNDS, residuals=True, algorithm=jgpso.algorithm("adaptive", kappa=1))
