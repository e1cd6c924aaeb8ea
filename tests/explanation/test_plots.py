import moocore
import numpy as np
import pytest
from matplotlib.figure import Figure

import jgpso
from jgpso.explanation.page import figures

pytestmark = pytest.mark.slow


def convergence(result):
    ax = jgpso.plot_convergence(result, Figure().subplots())
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize(
    ("values", "scale", "label"),
    [
        ([10, 6, 4], "linear", "f"),
        ([10, 1, 1e-3], "log", "f"),
        ([1.7e308, 0, -1.7e308], "linear", "f / 1e+308"),
        ([1.7e308, 1, 1e-300], "linear", "log10 of f"),
    ],
)
def test_ticks_are_whole_and_the_scale_fits(result_at, values, scale, label):
    ax = convergence(result_at([[0], [0.5], [1]], values))
    assert (ax.get_yscale(), ax.get_ylabel()) == (scale, label)
    assert (ax.get_xticks() % 1 == 0).all()


def test_a_front_of_huge_values_is_drawn(result_at):
    result = result_at([[0], [1]], [[1.7e308, -1.7e308], [-1.7e308, 1.7e308]], objectives=2)
    jgpso.plot_front(result, Figure()).draw_without_rendering()
    assert convergence(result).lines[0].get_ydata() == pytest.approx([0.11 / 0.21, 1])


def test_the_estimated_hypervolume_is_near_the_exact_one(result_at):
    values = np.abs(np.random.default_rng(0).normal(size=(50, 6)))
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    scaled = (values - values.min(axis=0)) / np.ptp(values, axis=0)
    exact = np.array([moocore.hypervolume(scaled[: n + 1], ref=1.1) for n in range(50)])
    result = result_at(np.linspace(0, 1, 50)[:, None], values, objectives=6)
    assert convergence(result).lines[0].get_ydata() == pytest.approx(exact / exact[-1], abs=0.03)


def test_residuals_are_drawn_by_series(result_at):
    data = np.arange(20.0).reshape(10, 2)
    result = jgpso.minimize(lambda x: x[0] - data, [(0, 20)], 5, residuals=True, algorithm="SPSO", seed=0)
    lines = {line.get_label(): line.get_ydata() for line in jgpso.plot_residuals(result, Figure().subplots()).lines}
    assert lines["column 1"].tolist() == (result.x[0] - data[:, 1]).tolist()
    with pytest.raises(ValueError, match="residuals=True"):
        jgpso.plot_residuals(result_at([[0]], [1]))


@pytest.mark.filterwarnings("ignore:Glyph .* missing from font")
def test_points_without_a_height_lie_outside_the_scale(reaction):
    found, result = reaction
    (figure := found.plot_slices([0], Figure())).draw_without_rendering()
    for ax, labels in (figure.axes[0], {"evaluated", "infeasible", "failed"}), (convergence(result), {"failed"}):
        marks = [line for line in ax.lines if line.get_label() in labels]
        assert len(marks) == len(labels)
        assert all((line.get_transform().transform(line.get_xydata())[:, 1] > ax.bbox.y1).all() for line in marks)


def test_the_maps_of_one_output_share_their_colours(reaction, monkeypatch):
    ranges = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: ranges.append(figure.axes[-1].get_ylim()))
    figures.pairs(reaction[0]._findings)
    assert len(ranges) == 3
    assert len(set(ranges)) == 1


def test_a_fronts_dots_have_the_numbers_of_their_evaluations(result_at):
    objectives = {"cost": "min", "gain": "max"}
    result = result_at([[0], [0.5], [1]], [[9, 1], [5, 5], [1, 2]], known=([[0.2]], [[8, 9]]), objectives=objectives)
    (ax,) = jgpso.plot_front(result, Figure()).axes
    assert {text.get_text(): list(text.xy) for text in ax.texts} == {"3": [1, 2], "2": [5, 5], "k1": [8, 9]}
    assert ax.get_xlabel() == "cost\n(lower is better)"
    assert ax.get_ylabel() == "gain\n(higher is better)"
