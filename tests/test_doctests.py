"""The docstrings' examples run, and print what they show. Those that doctest is told to skip run too."""

import doctest
import importlib
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import optuna
import pytest
import scipy
from matplotlib import pyplot

import jgpso

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent


def docstrings():
    for path in sorted(ROOT.glob("jgpso/**/*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            yield from (
                found for found in doctest.DocTestFinder().find(importlib.import_module(name)) if found.examples
            )


def bowl(x):
    return np.sum((x - 0.3) ** 2)


def read_as_cocopp(folders):
    """The real one takes a minute to draw its figures. reports/test_exports.py has it read an export."""
    assert folders
    assert all(list(Path(folder).glob("*.info")) for folder in folders)


def taken_for_granted():
    """The names that examples use and do not make."""
    modules = {"jgpso": jgpso, "parts": jgpso.parts, "jax": jax, "jnp": jax.numpy, "np": np, "scipy": scipy}
    others = {"optuna": optuna, "cocopp": SimpleNamespace(main=read_as_cocopp)}
    points, times = np.random.default_rng(0).random((10, 2)), np.linspace(0, 4, 30)
    sample = {"key": jax.random.key(0), "points": points, "values": np.array([bowl(x) for x in points])}
    fit = {"model": lambda x: x[0] * np.exp(-x[1] * times), "data": 2 * np.exp(-1.3 * times)}
    return modules | others | sample | fit | {"f": bowl, "bounds": [(0, 5)] * 2}


def make_what_is_read(source):
    if "run.jsonl" in source:
        jgpso.minimize(
            lambda a, b: a + b**2, dict.fromkeys("ab", (0, 1)), 20, algorithm="random", checkpoint="run.jsonl"
        )
    if "results/mine" in source and "run_study" not in source:
        algorithms = ["SPSO", {"name": "random", "label": "adaptive"}]
        jgpso.run_study({"algorithms": algorithms, "problems": "bbob-f1", "dim": 2, "repeats": 2}, "results/mine")


class WhatIsShown(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        """An example need not show its output."""
        return not want or super().check_output(want, got, optionflags)


@pytest.mark.parametrize("docstring", list(docstrings()), ids=lambda found: found.name)
def test_an_example_runs(docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_what_is_read("".join(example.source for example in docstring.examples))
    docstring.globs |= taken_for_granted()
    for example in docstring.examples:
        example.options.pop(doctest.SKIP, None)
    report = []
    outcome = doctest.DocTestRunner(WhatIsShown(), verbose=False).run(docstring, out=report.append)
    pyplot.close("all")
    assert outcome == (0, len(docstring.examples)), "".join(report)
