import numpy as np
import pytest
from matplotlib.figure import Figure

import jgpso

RANDOM = np.random.default_rng(0)
XS, FRESH = RANDOM.random((50, 4)), RANDOM.random((500, 4))


def said(found, words):
    return any(words in note for note in found.notes)


def smooth(x):
    return 3 * x[:, 0] + np.sin(5 * x[:, 1]) + x[:, 2] ** 2


def test_importances_are_total_effects(result_at):
    """For a b + c the total variances are 1/36, 1/36 and 1/12."""
    found = jgpso.explain(result_at(XS, XS[:, 0] * XS[:, 1] + XS[:, 2]))
    assert found.importance.to_dict() == pytest.approx({"x0": 0.2, "x1": 0.2, "x2": 0.6, "x3": 0}, abs=0.01)
    assert found.importance.sum() == pytest.approx(1)
    assert found.quality > 0.99


@pytest.mark.slow
def test_a_cluster_does_not_narrow_the_bands(result_at):
    xs = np.vstack([XS[:25], XS[0] + np.geomspace(1e-9, 0.03, 200)[:, None] * np.tile(XS - 0.5, (4, 1))]).clip(0, 1)
    mean, deviation = jgpso.explain(result_at(xs, smooth(xs))).predict(FRESH)
    assert np.mean(np.abs(mean - smooth(FRESH)) < 1.96 * deviation) > 0.85
    assert np.median(deviation) < smooth(FRESH).std() / 2


@pytest.mark.parametrize("copies", [pytest.param(1, marks=pytest.mark.slow), 5])
def test_noise_has_no_importances_however_often_it_is_repeated(result_at, copies):
    xs = np.repeat(XS, copies, axis=0) * np.resize([1, 0.999, 0.998, 0.997, 0.996], (50 * copies, 1))
    found = jgpso.explain(result_at(xs, np.repeat(np.random.default_rng(1).normal(size=50), copies)))
    assert found.importance.empty
    assert found.quality < 0.2
    assert said(found, "chance could do")


@pytest.mark.parametrize(
    ("values", "why"),
    [([], "too few"), ([1, 2, 3], "too few"), ([np.nan] * 9, "too few"), ([7] * 20, "constant, at 7")],
)
def test_without_a_model_there_is_a_note_and_a_page(result_at, values, why, tmp_path):
    found = jgpso.explain(result_at(XS[: len(values)], values))
    assert found.importance.empty
    assert np.isnan(found.quality)
    assert said(found, why)
    assert why in found.save(tmp_path / "new" / "page.html").read_text()
    assert found.plot_slices(figure=Figure()).axes[0].texts
    with pytest.raises(ValueError, match=why):
        found.predict(XS)


def test_predictions_have_the_users_units_names_and_sign(reaction):
    found, result = reaction
    point = {"$heat_": 50, "<script>alert(1)</script>": "$x^$", "batch": 16}
    assert found.predict(point)[0] == pytest.approx([108], abs=1)
    assert found.importance.index.tolist() == list(jgpso.history(result))[:4]
    assert found.importance["batch"] < 0.01
    cost = jgpso.explain(result, output="cost")
    assert cost.importance.idxmax() == "batch"
    assert cost.predict([point])[0] == pytest.approx([21], abs=3)
    assert said(found, "Where $heat_ is at least 8")


@pytest.mark.filterwarnings("ignore:Glyph .* missing from font")
def test_plots_respect_scales_labels_and_conditions(reaction):
    found, result = reaction
    figure = found.plot_slices(figure=Figure())
    axes = {ax.get_xlabel(): ax for ax in figure.axes}
    assert axes["rate"].get_xscale() == "log"
    assert "inactive" in axes["rate"].get_title()
    assert [tick.get_text() for tick in axes["batch"].get_xticklabels()] == ["8", "16", "64", "100"]
    lines = {line.get_label(): line.get_xdata() for line in axes["$heat_"].lines}
    assert (lines["model"] % 2.5 == 0).all()
    assert len(lines["failed"]) == np.isnan(result.funs).sum() > 0
    figure.draw_without_rendering()
    found.plot_pair(1, "rate", Figure().subplots()).figure.draw_without_rendering()
    bars = found.plot_importance(Figure().subplots())
    bars.figure.draw_without_rendering()
    assert [bar.get_width() for bar in bars.patches] == sorted(found.importance, reverse=True)


def test_notes_tell_of_bounds_progress_and_penalties(result_at):
    xs = np.vstack([XS, [0, 0.94, 0.1, 0.5]])
    found = jgpso.explain(result_at(xs, np.where(xs[:, 3] > 0.9, 1e30, smooth(xs))))
    assert said(found, "lower bound of x0 (0)")
    assert said(found, "still improving")
    assert found.quality > 0.9
    assert said(found, f"leaves out {np.sum(xs[:, 3] > 0.9)} evaluations")
    settled = jgpso.explain(result_at(XS[order := np.argsort(smooth(XS))], smooth(XS)[order]))
    assert said(settled, "has not changed since evaluation 1.")
    assert not said(settled, "still improving")


@pytest.mark.slow
def test_huge_values_are_explained_and_drawn(result_at, tmp_path):
    heights = 2 * XS[:, 0] - 1
    found = jgpso.explain(result_at(XS, 1.7e308 * heights))
    assert found.importance["x0"] > 0.99
    assert found.predict(XS)[0] / 1.7e308 == pytest.approx(heights, abs=0.01)
    assert found.save(tmp_path / "page.html").exists()


def test_bad_arguments_are_named(reaction, tmp_path):
    found, result = reaction
    with pytest.raises(TypeError, match=r"call jgpso\.load"):
        jgpso.explain("run.jsonl")
    with pytest.raises(ValueError, match="did you mean cost"):
        jgpso.explain(result, output="cots")
    with pytest.raises(ValueError, match="two variables"):
        found.plot_pair("rate", 2)
    with pytest.raises(ValueError, match="is a folder"):
        found.save(tmp_path)


@pytest.mark.parametrize(("at_best", "is_at_limit"), [(0.00999, True), (0.0078, False)])
def test_a_limit_is_named_only_if_the_best_point_is_at_it(result_at, at_best, is_at_limit):
    result = result_at(XS[:3], [[1, at_best], [0, 0.4], [0, 9]], outcome_constraints={"sag": (None, 0.01)})
    assert said(jgpso.explain(result), "sag is at its limit") == is_at_limit


@pytest.mark.parametrize("decimals", [pytest.param(16, marks=pytest.mark.slow), 2])
def test_mixtures_have_a_model_and_are_seen_to_be_tied(result_at, decimals):
    shares = np.random.default_rng(0).dirichlet(np.full(4, 2), 80)
    found = jgpso.explain(result_at(shares[:60].round(decimals), shares[:60] @ [1, 2, 3, 5]))
    assert found.quality > 0.95
    assert found.predict(shares[60:])[0] == pytest.approx(shares[60:] @ [1, 2, 3, 5], abs=0.05)
    assert said(found, "only changed together")


@pytest.mark.slow
def test_points_in_a_corner_of_the_bounds_have_a_model_that_is_sure_only_there(result_at):
    xs = 0.3 * XS[:24]
    found = jgpso.explain(result_at(xs, smooth(3 * xs)))
    assert not found.importance.empty
    assert not said(found, "only changed together")
    (ax,) = found.plot_slices([1], Figure()).axes
    places, sure = next(line.get_data() for line in ax.lines if line.get_label() == "model")
    assert np.isfinite(sure[(places > 0.1) & (places < 0.3)]).all()
    assert np.isnan(sure[places > 0.7]).all()


def test_known_points_are_modelled_with_the_new_ones(result_at):
    found = jgpso.explain(result_at(XS[:4], smooth(XS[:4]), known=(XS[4:44], smooth(XS[4:44]))))
    assert np.mean((found.predict(FRESH)[0] - smooth(FRESH)) ** 2) < 0.05 * smooth(FRESH).var()


def test_an_exact_functions_model_passes_through_its_points(result_at):
    xs = np.vstack([XS[:30], XS[0] + 1e-4 * XS[30:]])
    values = smooth(xs) + 0.3 * np.sin(1e6 * xs[:, 3])
    found = jgpso.explain(result_at(xs, values))
    mean, deviation = found.predict(xs)
    assert mean == pytest.approx(values, abs=1e-12)
    assert deviation == pytest.approx(0, abs=1e-12)
    assert np.median(found.predict(FRESH)[1]) > 0.1


@pytest.mark.slow
def test_repeats_that_differ_keep_their_scatter(result_at):
    xs = np.vstack([XS, XS[0]])
    with pytest.warns(UserWarning, match="repeats differ"):
        result = result_at(xs, np.append(smooth(XS), smooth(XS)[0] + 0.2))
    mean, deviation = jgpso.explain(result).predict(XS[0])
    assert mean == pytest.approx([smooth(XS)[0] + 0.1])
    assert deviation == pytest.approx([0.1])


@pytest.mark.parametrize(
    ("tried", "words"),
    [
        ([2, 2.1, 1.9, 2.01, 700], None),
        ([1, 2, 4, 9, 700], "near the lower bound"),
        ([0, 0.1, 0.2, 0.3, 700], "on the lower bound"),
        ([999.9, 999, 990, 900, 1], "near the upper bound"),
    ],
)
def test_a_bound_is_named_only_if_the_search_has_not_told_the_best_point_from_it(result_at, tried, words):
    found = jgpso.explain(result_at(np.reshape(tried, (-1, 1)), range(5), [(0, 1000)]))
    assert said(found, words or "bound of") == bool(words)
