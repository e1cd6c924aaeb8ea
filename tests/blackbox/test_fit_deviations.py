"""A fit's `x_sd` against `curve_fit`'s: with known deviations of the data, with weights of 0, and in huge bounds."""

import pickle

import numpy as np
import pytest

import jgpso
from jgpso.blackbox.storage import records

from .decay import BOUNDS, closing_in, misfit, reference, told

BEST, SD = reference()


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
