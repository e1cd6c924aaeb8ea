"""`known` from a problem that has changed since: its function, a `when`, or its labels."""

import pickle

import numpy as np
import pytest

import jgpso
from jgpso import Choice, Real

BOX = [(-1, 1)] * 2


def bowl(xs):
    return np.sum((xs - 0.3) ** 2, axis=-1)


def near_the_minimum(seed):
    return 0.3 + np.geomspace(0.2, 1e-3, 20)[:, None] * np.random.default_rng(seed).normal(size=(20, 2))


def after(earlier, now, **keywords):
    old, new = near_the_minimum(0), near_the_minimum(1)
    optimizer = jgpso.Optimizer(BOX, algorithm="random", known=(old, earlier(old)), **keywords)
    optimizer.tell(new, now(new))
    return optimizer


@pytest.mark.parametrize("change", [0.5, -0.5])
def test_new_values_that_contradict_known_ones_get_one_warning(change):
    optimizer = after(bowl, lambda xs: bowl(xs) + change)
    with pytest.warns(UserWarning, match=r"new values contradict known: value was .* If f has changed"):
        optimizer.result()
    assert ("The best point is a known one" in optimizer.result().message) == (change > 0)


@pytest.mark.parametrize(
    "f",
    [
        bowl,
        lambda xs: np.log(bowl(xs)),
        lambda xs: bowl(xs) + 100 * (xs[:, 0] < 0.3),
        lambda xs: np.sin(1e7 * xs[:, 0]),
    ],
    ids=["smooth", "singular", "a cliff", "rough"],
)
def test_an_unchanged_function_gets_none(f):
    assert after(f, f).result().success


def test_the_message_counts_the_known_points_of_a_front():
    optimizer = jgpso.Optimizer(BOX, algorithm="random", objectives=2, known=([[0, 0], [1, 1]], [[0, 3], [3, 0]]))
    optimizer.tell([[0.5, 0.5]], [[1, 1]])
    assert "2 of the 3 points of the front are known ones" in optimizer.result().message


@pytest.fixture(params=["journal", "history", "csv"])
def recorded(request, tmp_path):
    def run(f, bounds):
        result = jgpso.minimize(f, bounds, 20, algorithm="random", checkpoint=tmp_path / "journal")
        jgpso.history(result).to_csv(tmp_path / "csv")
        return result, jgpso.history(result) if request.param == "history" else tmp_path / request.param

    return run


def test_rows_in_which_a_variable_mattered_only_guide_after_its_when_is_narrowed(recorded):
    def bounds(*labels):
        return {"kind": Choice(["a", "b", "c"]), "salt": Real(0, 1, when={"kind": list(labels)}), "heat": (0, 1)}

    first, known = recorded(lambda kind, heat, salt=0: heat - 10 * salt * (kind == "b"), bounds("a", "b"))
    mattered = first.xs[:, 0] == 1
    assert first.params["kind"] == "b"
    with pytest.warns(UserWarning, match=f"{mattered.sum()} have a variable that its `when` .* {mattered.sum()} still"):
        optimizer = jgpso.Optimizer(bounds("a"), algorithm="random", known=known)
    for result in (optimizer.result(), pickle.loads(pickle.dumps(optimizer)).result()):
        assert result.fun == pytest.approx(first.funs[~mattered].min())
        np.testing.assert_array_equal(result.known.feasible, ~mattered)


def test_rows_with_the_label_none_are_set_aside_after_it_is_dropped(recorded):
    first, known = recorded(lambda cap, heat: heat - (cap is None), {"cap": Choice([None, 4, 8]), "heat": (0, 1)})
    had_none = first.xs[:, 0] == 0
    with pytest.warns(UserWarning, match=f"{had_none.sum()} of 20 rows were set aside.*first is None"):
        result = jgpso.Optimizer({"cap": Choice([4, 8]), "heat": (0, 1)}, algorithm="random", known=known).result()
    np.testing.assert_allclose(result.known.funs, first.funs[~had_none])
