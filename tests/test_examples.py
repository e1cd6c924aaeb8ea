"""The examples and the README's code, run as a user would."""

import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize

from jgpso.study import file

ROOT = Path(__file__).parent.parent


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def test_tune_classifier(example):
    result = example("tune_classifier")["result"]
    assert 0.95 < result.fun <= 1 and 0 < result.fun_sd < 0.02
    assert type(result.params["components"]) is int and result.params["kernel"] in result.labels["kernel"]


def test_fit_ode(example):
    found = example("fit_ode")
    np.testing.assert_allclose(found["result"].x, found["TRUE_RATES"], rtol=0.05)


def test_external_program(example):
    result = example("external_program")["result"]
    assert result.fun < 1e-4 and np.isnan(result.funs).any()
    assert "CalledProcessError" in Path("simulator.jsonl").read_text()


def test_ablation(example):
    medians = example("ablation")["medians"]
    assert medians[2] < medians[0]


def test_own_algorithm(example):
    runs = example("own_algorithm")["runs"]
    assert (runs.best_value < runs.curve[:, 9]).all()


def run_code_of(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    pyplot.close("all")
    return names


def test_the_readmes_code():
    names = run_code_of("README.md")
    assert names["result"].fun < 1e-3 and names["runs"].curve.shape == (51, 200)


@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("minimize", "optimizer"),
        ("pure-interface", "figure"),
        ("algorithms", "strategy"),
        ("rivals", "bo"),
        ("problems", "problem"),
    ],
)
def test_the_manuals_code(page, made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert made in run_code_of(f"docs/{page}.md")


def test_the_manuals_parts():
    assert run_code_of("docs/parts.md")["algorithm"].sized(2, 100)
    names = run_code_of("docs/extending.md")
    assert names["mean"] == pytest.approx(0.5, abs=0.01) and names["algorithm"].sized(2, 100)


def test_the_manuals_code_for_workers_and_optuna():
    assert run_code_of("docs/workers.md")["result"].fun < 1e-3
    assert run_code_of("docs/optuna.md")["study"].best_params["layers"] == 4


def test_the_manuals_tube_is_as_light_as_slsqp_makes_it():
    names = run_code_of("docs/constraints.md")
    tube, result = names["tube"], names["result"]
    outcomes = optimize.NonlinearConstraint(lambda x: [tube(*x)["stress"], tube(*x)["sag"]], 0, [160, 10])
    lightest = optimize.minimize(lambda x: tube(*x)["mass"], [100, 200, 8], constraints=[outcomes, *names["shape"]])
    assert result.success and lightest.fun - 1e-4 < result.fun < 1.01 * lightest.fun
    assert all((limit.residual(x)[side] >= 0).all() for limit in names["shape"] for x in result.xs for side in (0, 1))


def test_the_manuals_noisy_loss():
    result = run_code_of("docs/noise.md")["result"]
    assert result.params["solver"] == "gmres" and abs(result.fun) < 0.3 and 0 < result.fun_sd < 0.15


def test_the_manuals_truss_has_the_known_front():
    """At a depth of 2 m, and with both bars equally stressed, litres times MPa is at its least: 400."""
    front = run_code_of("docs/objectives.md")["result"].fun
    assert len(front) > 10 and front[:, 1].max() <= 100 and np.ptp(front[:, 1]) > 50
    assert front.prod(axis=1).min() > 399.99 and np.median(front.prod(axis=1)) < 480


def test_the_manuals_code_for_islands():
    assert np.median(run_code_of("docs/islands.md")["runs"].best_value) < 0.01


def test_the_manuals_study_files_are_valid():
    texts = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "studies.md").read_text(encoding="utf-8"), re.DOTALL)
    assert [len(list(file.read(tomllib.loads(text)).cells())) for text in texts] == [10, 11, 16]
