"""One description serves every way to state a problem, and a result follows from it and the evaluations alone."""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jgpso
from jgpso.blackbox.engine.results import result_of
from jgpso.blackbox.engine.search import Search
from jgpso.blackbox.space.description import KEYWORDS, Description
from jgpso.job import file

ROOT = Path(__file__).parents[2]
JOB = 'algorithm = "random"\n[variables]\na = { low = 0, high = 1 }\nb = { low = 0, high = 1 }\n'
HEAVY = ("scipy.optimize", "pandas", "matplotlib", "openpyxl")


def imported_by(script, folder=ROOT):
    script = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{script}\nprint([m for m in {HEAVY} if m in sys.modules])"
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True)
    return done.stdout.splitlines()


@pytest.mark.parametrize("entry", [jgpso.minimize, jgpso.Optimizer])
def test_each_field_is_a_keyword_with_the_same_default(entry):
    ours, theirs = (inspect.signature(each).parameters for each in (Description, entry))
    assert {name: theirs[name].default for name in KEYWORDS} == {name: ours[name].default for name in KEYWORDS}


def test_a_job_a_task_and_an_optimizer_hold_the_same_description(tmp_path):
    (path := tmp_path / "job.toml").write_text(f"noise = 0.5\nx0 = [0.25, 1]\nspread = 0.2\n{JOB}")
    bounds, keywords = {"a": (0, 1), "b": (0, 1)}, {"noise": 0.5, "x0": {"b": 1, "a": 0.25}, "spread": 0.2}
    optimizer = jgpso.Optimizer(bounds, algorithm="random", **keywords)
    for problem in file.read(path, by_hand=True).problem, jgpso.Task(max, bounds, **keywords).spec, optimizer._problem:
        assert problem.bounds == {"a": jgpso.Real(0, 1), "b": jgpso.Real(0, 1)}
        assert (problem.stated_noise, problem.x0.tolist(), problem.spread) == (0.5, [0.25, 1], 0.2)
        with pytest.raises(dataclasses.FrozenInstanceError):
            problem.noise = False


def test_a_result_needs_no_search(monkeypatch):
    monkeypatch.delattr(Search, "__init__")
    problem = Description({"a": (0, 1)}, {"gain": "max"}, {"load": (None, 2)}, known=([[0.9]], [[4, 1]]))
    result = result_of(problem, problem.read("xs", [0.1, 0.2, 0.3], "values", [[3, 1], [9, 5], [np.nan, 0]]))
    assert (result.params, result.fun, result.nfev) == ({"a": 0.9}, 4, 3)
    assert result.feasible.tolist() == [True, False, False]
    assert result.message == "The best point is a known one, which was not evaluated again."
    assert jgpso.load(ROOT / "tests/data/job-v1").message == "2 evaluations are recorded."


def test_a_result_warns_of_residuals_that_failed_every_point():
    problem = Description([(0, 1)], residuals=True)
    with pytest.warns(UserWarning, match=r"1 of the 2 residuals, at \[1\], were never finite"):
        result = result_of(problem, problem.read("xs", [0.1, 0.2], "values", [[1, np.nan], [2, np.nan]]))
    assert not result.success


def test_only_a_result_needs_scipys_optimisers():
    script = f"""
import jgpso
def f(x):
    print([m for m in {HEAVY} if m in sys.modules])
    return x.sum()
result = jgpso.minimize(f, [(0, 1)] * 2, 3, algorithm="random")
assert type(result) is sys.modules["scipy.optimize"].OptimizeResult
"""
    assert imported_by(script) == ["[]"] * 3 + ["['scipy.optimize']"]


def test_suggest_loads_and_compiles_only_what_it_uses(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    (tmp_path / "sheet.csv").write_text("a,b,value\n0.5,0.5,2\n0.25,0.5,1\n")
    script = """
from jgpso.blackbox.engine.search import Search
from jgpso.cli import main
del Search.look_ahead
main(["suggest", "job.toml", "sheet.csv"])
"""
    standing, added, *_, imported = imported_by(script, tmp_path)
    assert standing == "2 rows done, 0 of them failed, and 0 awaited. Best value: 1, in row 3."
    assert added == "Added 1 row to sheet.csv:"
    assert imported == "[]"
