"""What `explain` says of a least-squares fit."""

import numpy as np
import pytest

import jgpso

TIMES = np.linspace(0, 4, 30)
DATA = 2 * np.exp(-1.3 * TIMES) + np.random.default_rng(0).normal(0, 0.03, 30)


def decay(height, rate):
    return height * np.exp(-rate * TIMES) - DATA


@pytest.mark.parametrize(("x_sd", "has_deviations"), [([0.018, 0.02], True), ([np.nan, np.nan], False)])
def test_a_fit_of_two_variables_has_a_page(x_sd, has_deviations, tmp_path):
    result = jgpso.minimize(decay, {"height": (0, 10), "rate": (0.1, 5)}, 4, residuals=True, algorithm="random")
    result.x_sd = np.array(x_sd)
    page = jgpso.explain(result).save(tmp_path / "page.html").read_text()
    assert "The residuals at the best point" in page
    assert ("± gives one standard deviation" in page) == has_deviations
