"""The advice on whether to go on."""

import re

import numpy as np
import pytest

import jgpso

pytestmark = pytest.mark.slow

XS = np.random.default_rng(0).random((60, 4))


def bowl(xs, centre=0.4):
    return np.sum((xs - centre) ** 2, axis=-1)


def advice(result):
    return " ".join(jgpso.explain(result).notes)


def expected(notes):
    """The point that the notes name, and its values."""
    place, values = re.search(r"The model expects .*? at (.*?), with (.*?)\. Try", notes).groups()
    return np.array(re.findall(r"= ([^,]+)", place), float), [*map(float, re.findall(r"(\S+) ±", values))]


@pytest.mark.parametrize(("way", "sign"), [pytest.param("min", 1, marks=pytest.mark.slow), ("max", -1)])
def test_a_stalled_run_names_its_best_evaluation_and_a_better_point(result_at, way, sign):
    xs = np.roll(XS, 8 - np.argmin(bowl(XS)), axis=0)
    notes = advice(result_at(xs, sign * bowl(xs), objectives={"gain": way}))
    x, (value,) = expected(notes)
    assert "has not changed since evaluation 9." in notes
    assert "unlikely" not in notes
    assert bowl(x) < bowl(XS).min() / 4
    assert value == pytest.approx(sign * bowl(x), abs=1e-3)


def test_no_better_point_is_promised_at_the_optimum(result_at):
    xs = np.insert(XS, 8, 0.4, axis=0)
    notes = advice(result_at(xs, bowl(xs)))
    assert "since evaluation 9. More of the same is unlikely to pay" in notes
    assert "expects" not in notes


def test_the_expected_point_is_found_on_a_log_scale(result_at):
    x, _ = expected(advice(result_at(1e-8**XS, bowl(XS, 0.7), [jgpso.Real(1e-8, 1, log=True)] * 4)))
    assert np.log10(x) == pytest.approx([-5.6] * 4, abs=0.3)


def test_under_noise_the_expected_point_is_truly_better(result_at):
    result = result_at(XS, bowl(XS) + np.random.default_rng(1).normal(0, 0.02, len(XS)), noise=True)
    assert bowl(expected(advice(result))[0]) < bowl(result.x)


def test_the_expected_point_meets_the_limits(result_at):
    values = np.column_stack([bowl(XS), XS[:, 0]])
    x, _ = expected(advice(result_at(XS, values, outcome_constraints={"reach": (0.6, None)})))
    assert x[0] >= 0.6
    assert bowl(x) < bowl(XS[XS[:, 0] >= 0.6]).min()


def test_the_expected_mixture_sums_to_one(result_at):
    shares = XS / XS.sum(axis=1, keepdims=True)
    x, _ = expected(advice(result_at(shares, bowl(shares, [0.5, 0.3, 0.3, 0.3]))))
    assert x.sum() == pytest.approx(1, abs=1e-5)


def test_no_point_is_expected_among_failures(result_at):
    x, _ = expected(advice(result_at(XS, np.where(XS[:, 0] < 0.4, np.nan, bowl(XS, [0, 0.4, 0.4, 0.4])))))
    assert XS[np.argmin(bowl(XS, x)), 0] >= 0.4


def test_a_stalled_front_is_told_of_a_point_that_none_of_it_dominates(result_at):
    values = np.column_stack([bowl(XS, 0.3), bowl(XS, 0.6)])
    dominators = (values[:, None] >= values).all(axis=2).sum(axis=1)
    order = np.argsort(dominators, kind="stable")
    notes = advice(result_at(XS[order], values[order], objectives=2))
    x, predicted = expected(notes)
    assert int(re.search(r"less than 1% since evaluation (\d+)", notes)[1]) <= np.sum(dominators == 1)
    assert predicted == pytest.approx([bowl(x, 0.3), bowl(x, 0.6)], abs=1e-3)
    assert not (values <= predicted).all(axis=1).any()


def test_advice_on_a_sheet_does_not_depend_on_the_order_of_its_rows(result_at):
    def of_a_sheet(xs):
        result = result_at(xs, bowl(xs) + np.abs(xs[:, 0] - 0.3))
        result.rows = list(range(2, len(xs) + 2))
        return advice(result)

    upward = XS[np.argsort(bowl(XS))].round(1)
    assert "expects a better point" in (notes := of_a_sheet(upward))
    assert of_a_sheet(upward[::-1]) == notes


def test_progress_is_measured_from_the_known_points(result_at):
    xs = XS[np.argsort(-bowl(XS))][:40]
    notes = advice(result_at(xs, bowl(xs), known=([[0.4] * 4], [0])))
    assert "has not changed since the known points" in notes
    assert "The best point came from known" in notes
