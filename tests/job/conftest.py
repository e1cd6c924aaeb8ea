import contextlib
import json
import subprocess
import sys
import time
import types
from pathlib import Path

import pandas as pd
import psutil
import pytest

import jgpso
from jgpso.cli import main
from jgpso.job import results

ROOT = Path(__file__).parents[2]


class Job:
    """Its program gets x as $1, and notes each start in `starts`."""

    def __init__(self, home):
        self.home, self.out = home, home / "out"
        self.arguments = ["minimize", str(home / "job.toml"), "--out", str(self.out)]

    def write(self, script, keys="budget = 8", tables="", command='"sh", "./program.sh", "{x}"', x="low = 0, high = 1"):
        (self.home / "program.sh").write_text(f'echo "$1" >> ../../../starts\n{script}\n')
        text = f'command = [{command}]\nalgorithm = "SPSO"\n{keys}\n[variables]\nx = {{ {x} }}\n{tables}'
        (self.home / "job.toml").write_text(text, encoding="utf-8")
        return self

    def run(self, *options):
        return main([*self.arguments, *options])

    def spawn(self, **streams):
        return subprocess.Popen([sys.executable, "-m", "jgpso", *self.arguments], cwd=ROOT, **streams)

    def lines(self, name):
        return path.read_text().splitlines() if (path := self.home / name).exists() else []

    def history(self):
        exactly = dict.fromkeys(["x", "value"], lambda text: float(text or "nan"))
        return pd.read_csv(self.out / "history.csv", converters=exactly)

    def best(self):
        return json.loads((self.out / "best.json").read_text(encoding="utf-8"))


@pytest.fixture
def job(tmp_path, request, monkeypatch):
    """A figure and a page take longer than these jobs, so only tests that ask for `figure` get even that."""
    monkeypatch.setitem(vars(jgpso), "explain", lambda result: types.SimpleNamespace(save=Path.touch))
    if "figure" not in request.fixturenames:
        monkeypatch.setattr(results, "drawn", lambda result: b"")
    (home := tmp_path / "my {x} job").mkdir()
    return Job(home)


@pytest.fixture
def figure():
    pass


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


@pytest.fixture
def is_gone():
    def has_ended(pid):
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        return True

    return has_ended
