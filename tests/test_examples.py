"""The examples, run as a user would."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import jgpso
from jgpso.study import file

pytestmark = pytest.mark.slow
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


def test_compare_peers(example, monkeypatch):
    """On the sphere alone, since all of bbob would take minutes."""
    run_study = jgpso.run_study

    def on_the_sphere(study, out, **options):
        assert len(list(file.read(study).cells())) == 4 * 24 * 3
        return run_study(study | {"problems": study["problems"] | {"name": "bbob-f1"}}, out, **options)

    monkeypatch.setattr(jgpso, "run_study", on_the_sphere)
    example("compare_peers")
    errors = jgpso.load_runs("results/peers-on-bbob").groupby("algorithm")["error"]
    assert errors.size().to_dict() == dict.fromkeys(["A3", "adaptive", "pycma", "SciPy"], 3)
    assert errors.max()["adaptive"] < 1e-8
    assert errors.max()["SciPy"] < 1e-8
    assert errors.max()["pycma"] < 1
    assert len(list(Path("results/exdata").glob("*/*.info"))) == 4
