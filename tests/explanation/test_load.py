"""`load` gives what `minimize` returned."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import jgpso
from jgpso import load
from jgpso.blackbox.space.description import Description
from jgpso.job import store

DATA = Path(__file__).parents[1] / "data"
SWARM = jgpso.algorithm("SPSO", particles=8)
BOUNDS = {"a": (-1, 1), "kind": jgpso.Choice(["p", None]), "n": jgpso.Integer(1, 9)}


def assert_same(loaded, result):
    assert set(loaded) == set(result)
    for field in set(result) - {"nit", "message"}:
        np.testing.assert_equal(loaded[field], result[field], err_msg=field)


@pytest.mark.parametrize(
    ("f", "keywords"),
    [
        (lambda a, kind, n: a * a + n if kind else np.nan, {}),
        (lambda a, kind, n: [a, n - a, a * n], {"objectives": {"u": "max", "v": "min"}, "outcome_constraints": 1}),
        (lambda a, kind, n: a - n, {"constraints": LinearConstraint([1, 0, 1], ub=6)}),
        (lambda a, kind, n: np.nan, {}),
    ],
)
def test_a_journal_gives_the_runs_result_also_while_it_is_in_use(f, keywords, tmp_path):
    path, limits = tmp_path / "run.jsonl", keywords.get("constraints", ())

    def compare(so_far):
        assert_same(load(path, constraints=limits), so_far)

    compare(jgpso.minimize(f, BOUNDS, 24, algorithm=SWARM, checkpoint=path, callback=compare, **keywords))


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{"budget": 40}, {"budget": 60, "patience": 8}])
def test_noise_is_recorded_and_can_be_overruled(keywords, tmp_path):
    path, rng = tmp_path / "run.jsonl", np.random.default_rng(0)

    def f(x):
        return x @ x + rng.normal(0, 0.3)

    result = jgpso.minimize(f, [(-1, 1)] * 3, algorithm=SWARM, noise=True, checkpoint=path, **keywords)
    assert_same(load(path), result)
    with pytest.warns(UserWarning, match="repeats differ"):
        assert load(path, noise=False).fun == result.funs.min()


def test_the_samples_load():
    assert load(DATA / "job-v1").fun == 0.6154105067253113
    fit = load(DATA / "journal-v3.jsonl")
    assert fit.params == {"model": "svm", "kernel": None, "heat": 22.5}
    table = jgpso.history(fit)
    np.testing.assert_allclose(table["value"], [0.01 + 1 / 9 + 16, np.nan, 30])
    np.testing.assert_equal(table["kernel"].tolist(), [None, np.nan, "rbf"])
    np.testing.assert_equal(table["batch"].tolist(), [np.nan, 100, np.nan])


def test_a_known_point_that_a_job_has_kept_can_be_its_result(tmp_path):
    folder, problem = shutil.copytree(DATA / "job-v1", tmp_path / "job"), Description({"x": (0, 1)})
    store.keep_known(folder, problem, kept := problem.read("xs", [0.125], "values", [-1]))
    assert load(folder).params == {"x": 0.125}
    assert load(folder).nfev == 2
    assert load(folder / "journal.jsonl").fun > 0
    store.keep_known(folder, problem, kept.only([]))
    assert load(folder).fun > 0


def test_what_is_no_journal_is_refused(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "table.csv").write_text("a,value\n")
    for name, message in {"": "no job's", "empty": "is empty", "gone": "cannot be read", "table.csv": "not a"}.items():
        with pytest.raises(ValueError, match=message):
            load(tmp_path / name)
