"""What `explain` says of a least-squares fit."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jgpso

pytestmark = pytest.mark.slow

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


def notes_on(residuals):
    """Of a fit whose best point has these residuals."""
    optimizer = jgpso.Optimizer([(0, 1)], residuals=True, algorithm="random")
    optimizer.tell([[0.5], [0.9]], [residuals, residuals + 1])
    return " ".join(jgpso.explain(optimizer.result()).notes)


def test_outliers_are_named_by_their_place():
    residuals = decay(2, 1.3)
    residuals[[7, 21]] = 0.5, -0.9
    assert "residual [21] is -0.9 and [7] is 0.5." in notes_on(residuals)
    assert "residual [2, 1] is -0.9 and [0, 7] is 0.5." in notes_on(residuals.reshape(3, 10))
    assert "residual [7] is 0.5." in notes_on(np.ma.masked_less(residuals, -0.5))
    assert "residual [21] is -0.9 and [7] is 0.5." in notes_on(np.append(residuals, np.zeros(90)))


@pytest.mark.parametrize("count", [3, 12, 30, 3000])
def test_normal_errors_are_seldom_called_outliers(count):
    alarms = ["Outliers" in notes_on(np.random.default_rng(seed).normal(0, 0.03, count)) for seed in range(40)]
    assert sum(alarms) <= 2


def test_what_is_left_of_a_perfect_fit_has_no_outliers():
    assert "Outliers" not in notes_on(1e-9 * np.append(decay(2, 1.3), 5))


def test_masked_residuals_are_not_drawn():
    optimizer = jgpso.Optimizer([(0, 1)], residuals=True, algorithm="random")
    optimizer.tell([[0.5]], [np.ma.masked_invalid([3, np.nan, -3])])
    ax = jgpso.plot_residuals(optimizer.result(), Figure().subplots())
    np.testing.assert_equal(ax.lines[0].get_xydata()[:, 1], [3, np.nan, -3])
    assert ax.patches[0].get_height() == 6


@pytest.mark.parametrize(("height", "budget"), [((0, 10), 20), ((0, 1000), 45)])
def test_a_converged_fit_has_a_model_and_no_false_advice(height, budget, tmp_path):
    path, bounds = tmp_path / "fit.jsonl", {"height": height, "rate": (0.1, 5)}
    result = jgpso.minimize(decay, bounds, budget, residuals=True, absolute_sigma=True, checkpoint=path)
    found = jgpso.explain(loaded := jgpso.load(path))
    assert loaded.absolute_sigma
    assert loaded.x_sd == pytest.approx(result.x_sd)
    assert found.predict(result.params)[0] == pytest.approx([result.fun])
    assert not any(words in note for note in found.notes for words in ("bound of", "expects", "Outliers"))
    assert "± gives one standard deviation" in found.save(tmp_path / "page.html").read_text()
