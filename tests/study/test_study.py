"""Study files, the runner and the command line."""

import codecs
import contextlib
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest

import jgpso
from jgpso.cli import main
from jgpso.reports import figures
from jgpso.study import file
from jgpso.study.store import Folder

STUDY = """# é
algorithms = ["SPSO2011", { name = "SPSO", label = "weak", phi_g = 0.5 }, { name = "SPSO", omega = [0.3, 0.5] }]
problems = ["rastrigin", { name = "ackley", bound = 32, shift = true }]
dim = 2
budget = 100
repeats = 3
seed = 4
"""
SMALL = {"algorithms": ["SPSO"], "problems": ["ackley"], "dim": 2, "budget": 100, "repeats": 3, "seed": 4}
MODULE = """
import os, pathlib
import jax, jax.numpy as jnp, jgpso
from {name}_helper import centre

def _dies_once(x):
    marker = pathlib.Path({marker!r})
    if os.getpid() != {parent} and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), 9)
    return jnp.sum(x)

def _broken(x):
    raise RuntimeError("no licence")

bowl = jgpso.Problem(lambda x: jnp.sum((x - centre()) ** 2), [-1] * 3, [1] * 3)
fatal, broken = (jgpso.Problem(f, [0], [1]) for f in (_dies_once, _broken))
def sized(dim, width=1):
    return jgpso.Problem(jnp.sum, [0] * dim, [width] * dim, optimum=0)
"""


@pytest.fixture(autouse=True)
def _own_environment():
    """The command line sets variables."""
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture
def unrendered(monkeypatch):
    """Rendering takes most of a report's time, and tests/reports has that."""
    monkeypatch.setattr(figures, "save", lambda figure, stem: None)


@pytest.fixture
def module(tmp_path):
    """The name of a user's module in tmp_path, which no worker can import."""
    name = f"problems_{os.urandom(4).hex()}"
    (tmp_path / f"{name}_helper.py").write_text("def centre(): return 0.25")
    (tmp_path / f"{name}.py").write_text(MODULE.format(name=name, marker=str(tmp_path / "died"), parent=os.getpid()))
    return name


def written(folder, text):
    (path := folder / "study.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def results(out):
    return pd.read_csv(out / "runs.csv").drop(columns="seconds")


def test_a_study_stores_what_run_gives_in_a_form_that_numpy_and_pandas_open(tmp_path, float64):
    assert jgpso.run_study(written(tmp_path, STUDY), tmp_path / "out") == (8, 0, [])
    runs = results(tmp_path / "out")
    assert list(runs)[:7] == ["algorithm", "problem", "dim", "budget", "repeat", "best", "error"]
    assert runs["algorithm"].unique().tolist() == ["SPSO2011", "weak", "SPSO omega=0.3", "SPSO omega=0.5"]
    assert runs["problem"].unique().tolist() == ["rastrigin", "ackley bound=32 shift=true"]
    pd.testing.assert_frame_equal(jgpso.load_runs(tmp_path / "out").drop(columns="seconds"), runs)
    algorithm, problem = jgpso.algorithm("SPSO", phi_g=0.5), jgpso.problems.ackley(2, 32, True)
    expected = jgpso.run(algorithm, problem, jax.random.key(4), budget=100, repeats=3, batch_size=1)
    with np.load(next((tmp_path / "out" / "cells").glob("weak_ackley*"))) as cell:
        np.testing.assert_array_equal(cell["curve"], expected.curve)
        meta = json.loads(str(cell["meta"]))
    assert (meta["version"], meta["versions"]["jax"], meta["algorithm_settings"]["omega"]) == (1, jax.__version__, 0.42)


def test_the_suite_and_a_sweep_compile_once(tmp_path, compilations):
    study = SMALL | {"algorithms": [{"name": "SPSO", "omega": [0, 0.5]}], "problems": "cec2013", "budget": 50}
    with compilations() as compiled:
        assert jgpso.run_study(study, tmp_path).computed == 56
    assert sum("_run" in name for name in compiled) <= 1  # another test may have stored it
    runs = results(tmp_path).query("problem == 'cec2013-f15'")
    np.testing.assert_allclose(runs["best"] - runs["error"], 100)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.upper().replace("WEAK", "weak").replace("TRUE", "true").encode(),
        lambda text: text.replace("SPSO", "spso").replace("100", "1e2").encode(),
    ],
)
def test_files_as_people_save_them(save, tmp_path):
    clean = [cell.record() for cell in file.read(written(tmp_path, STUDY)).cells()]
    assert [cell.record() for cell in file.read(written(tmp_path, save(STUDY))).cells()] == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budjet", "unknown key 'budjet'; did you mean budget"),
        ("phi_g", "phig", "unknown setting of SPSO 'phig'; did you mean phi_g"),
        ("SPSO2011", "SPSO2012", "unknown algorithm 'SPSO2012'; did you mean SPSO2011"),
        ("rastrigin", "cec2013-f29", "unknown problem 'cec2013-f29'; did you mean cec2013-f"),
        ("rastrigin", "missing_module:f", "cannot import 'missing_module:f'"),
        ("rastrigin", "math:pi", "math:pi must be a jgpso.Problem"),
        ("bound", "bounds", "unknown setting of ackley 'bounds'; did you mean bound"),
        ("[0.3, 0.5]", "[]", "omega must not be an empty list"),
        ("[0.3, 0.5]", "[0.3, 0.3]", "label 'SPSO omega=0.3' 2 times"),
        ('"weak"', '"a\\nb"', "label must be one line"),
        ('name = "SPSO", label', "label", "must be a name, or a table with one name"),
        ("repeats = 3", "repeats = 0", "repeats must be at least 1; got 0"),
        ("repeats = 3", "repeats = 3\nREPEATS = 4", "'repeats' is given twice"),
        ("dim = 2", "dim = 2000", "must be at most 1000; got 2000"),
        ("dim = 2", "dim = two", "is not valid TOML.*line 4"),
        ("problems =", "# problems =", "the key 'problems' is missing"),
    ],
)
def test_a_mistake_is_one_line_with_its_cause_and_nothing_runs(old, new, message, tmp_path, capsys):
    assert main(["study", str(written(tmp_path, STUDY.replace(old, new))), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert pd.Series([line]).str.contains(message).all(), line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "--dim", "7"],
        ["run", "--budget", "x"],
        ["run", "--bugdet", "3"],
        ["report", "nowhere"],
        ["study", "no.toml", "--out", "o"],
        ["fly"],
    ],
)
def test_bad_commands_print_one_line(arguments, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_the_run_command(tmp_path, capsys, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    options = "--algorithm spso --algorithm SPSO2011 --problem ackley --dim 2 --budget 100 --repeats 3"
    assert main(["run", *options.split()]) == 0
    out = tmp_path / "results" / "ackley-d2-b100-r3-s0"
    row = next(line.split() for line in capsys.readouterr().out.splitlines() if line.split()[:1] == ["SPSO"])
    errors = results(out).query("algorithm == 'SPSO'")["error"]
    np.testing.assert_allclose(np.array(row[1:6], float), errors.agg(["min", "median", "mean", "max", "std"]), 6e-3)
    assert (out / "convergence.png").read_bytes().startswith(b"\x89PNG")
    request.getfixturevalue("unrendered")
    assert main(["report", str(out)]) == 0


@pytest.mark.slow
def test_the_run_command_shows_fronts(tmp_path, capsys):
    options = "--algorithm SPSO --problem zdt1 --dim 2 --budget 200 --repeats 3 --out"
    assert main(["run", *options.split(), str(tmp_path)]) == 0
    assert "Missing hypervolume on zdt1, D = 2" in capsys.readouterr().out
    assert results(tmp_path)["error"].between(0, 0.5).all() and (tmp_path / "fronts.png").exists()


def test_only_what_is_missing_runs(tmp_path):
    jgpso.run_study(SMALL, tmp_path)
    assert jgpso.run_study(SMALL | {"algorithms": ["SPSO2011", "SPSO"]}, tmp_path) == (1, 1, [])
    assert jgpso.run_study(SMALL, tmp_path) == (0, 1, [])
    assert len(results(tmp_path)) == 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": 150}, "a study with budget = 100, not 150"),
        ({"seed": 5}, "a study with seed = 4, not 5"),
        (
            {"algorithms": [{"name": "SPSO", "label": "SPSO", "omega": 0.1}]},
            "'SPSO' on 'ackley' with omega = 0.42, not 0.1",
        ),
        ({"algorithms": [{"name": "OPSO", "label": "SPSO"}]}, "algorithm_name = 'SPSO', not 'OPSO'"),
        ({"problems": [{"name": "ackley", "label": "ackley", "bound": 1}]}, "problem_settings"),
    ],
)
def test_a_folder_with_other_settings_is_refused_and_unchanged(change, message, tmp_path):
    jgpso.run_study(SMALL, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(ValueError, match=message):
        jgpso.run_study(SMALL | change, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_folder_in_use_or_with_foreign_results_is_refused(tmp_path):
    with Folder(tmp_path).writing(file.read(SMALL).record(), []), pytest.raises(ValueError, match="another study"):
        jgpso.run_study(SMALL, tmp_path)
    (tmp_path / "study.json").unlink()
    with pytest.raises(ValueError, match=r"holds results but no study\.json"):
        jgpso.run_study(SMALL, tmp_path)


def test_a_damaged_cell_is_named(tmp_path):
    jgpso.run_study(SMALL, tmp_path)
    (cell := next(tmp_path.glob("cells/*.npz"))).write_bytes(cell.read_bytes()[:99])
    with pytest.raises(ValueError, match=f"{cell.name} is damaged"):
        jgpso.run_study(SMALL, tmp_path)


def test_a_failing_cell_is_reported_and_the_others_go_on(tmp_path, module, capsys):
    problems = f'"{module}:broken", "{module}:bowl", {{ name = "{module}:sized", width = [1, 2] }}'
    path = written(tmp_path, f'algorithms = ["SPSO"]\nproblems = [{problems}]\ndim = 2\nbudget = 50\nrepeats = 2')
    assert main(["study", str(path), "--out", str(tmp_path / "out")]) == 1
    assert f"SPSO on {module}:broken failed: RuntimeError: no licence" in capsys.readouterr().err
    assert "in _broken" in (tmp_path / "out" / "failures.txt").read_text()
    runs = results(tmp_path / "out")
    assert runs["dim"].tolist() == [2, 2, 2, 2, 3, 3] and runs["error"].isna().tolist() == [False] * 4 + [True] * 2


def test_two_studies_each_run_their_own_model(tmp_path):
    for floor in (1, 2):
        (folder := tmp_path / str(floor)).mkdir()
        (folder / "model.py").write_text(f"import jgpso\nflat = jgpso.Problem(lambda x: {floor}.0, [0], [1])")
        jgpso.run_study(written(folder, 'algorithms = "SPSO"\nproblems = "model:flat"\nbudget = 1'), folder / "out")
        assert set(results(folder / "out")["best"]) == {floor}


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_after_kills_the_same_command_ends_with_the_same_results(tmp_path):
    path, out = written(tmp_path, STUDY.replace("0.3, 0.5", str(list(range(9)))[1:-1])), tmp_path / "out"
    for goal in (1, 4):
        with subprocess.Popen([sys.executable, "-m", "jgpso", "study", path, "--out", out]) as process:
            while len(list(out.glob("cells/*.npz"))) < goal and process.poll() is None:
                time.sleep(0.001)
            process.send_signal(signal.SIGKILL)
    finished = len(list(out.glob("cells/*.npz")))
    assert 4 <= finished < 22 and jgpso.run_study(path, out) == (22 - finished, finished, [])
    jgpso.run_study(path, tmp_path / "unbroken")
    pd.testing.assert_frame_equal(results(out), results(tmp_path / "unbroken"), check_exact=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_workers_and_dask_give_the_same_results_though_a_worker_is_killed(tmp_path, module):
    from distributed import LocalCluster

    algorithms = '"SPSO", { name = "A3", particles = 8, memory = 16 }'
    text = f'algorithms = [{algorithms}]\nproblems = ["{module}:bowl", "{module}:fatal"]\nbudget = 56\nrepeats = 3'
    path = written(tmp_path, text)
    jgpso.run_study(path, tmp_path / "here")
    assert jgpso.run_study(path, tmp_path / "workers", workers=2) == (4, 0, [])
    (tmp_path / "died").unlink()
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0", host="127.0.0.1") as cluster:
        assert jgpso.run_study(path, tmp_path / "dask", scheduler=cluster.scheduler_address) == (4, 0, [])
    assert (tmp_path / "died").exists()
    for other in ("workers", "dask"):
        pd.testing.assert_frame_equal(results(tmp_path / other), results(tmp_path / "here"), check_exact=True)


def test_a_folder_in_format_1_opens_whole_and_resumes(tmp_path, unrendered):
    out = Path(shutil.copytree(Path(__file__).parents[1] / "data" / "study-v1", tmp_path / "out"))
    stored = results(out)
    assert len(stored) == 6
    pd.testing.assert_frame_equal(jgpso.load_runs(out).drop(columns="seconds"), stored)
    assert jgpso.run_study(SMALL | {"algorithms": ["SPSO", "SPSO2011", "OPSO"]}, out) == (1, 2, [])
    assert len(jgpso.report(out)) == 3
    (out / "study.json").write_text((out / "study.json").read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(ValueError, match="format version 2"):
        jgpso.load_runs(out)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "experiments").rglob("*.toml")), ids=lambda p: p.stem
)
def test_the_experiments_study_files_are_valid(path):
    assert len(list(file.read(path).cells())) > 1


def test_a_terminal_that_lacks_a_letter_gets_its_code(tmp_path, unrendered):
    study = written(
        tmp_path, 'algorithms = [{ name = "SPSO", label = "φ" }]\nproblems = "ackley"\ndim = 2\nbudget = 100\n'
    )
    with contextlib.redirect_stdout(terminal := io.TextIOWrapper(io.BytesIO(), "ascii")):
        assert main(["study", str(study), "--out", str(tmp_path / "é")]) == 0
        assert main(["report", str(tmp_path / "é")]) == 0
    terminal.flush()
    assert rb"\u03c6" in terminal.buffer.getvalue() and rb"\xe9" in terminal.buffer.getvalue()
