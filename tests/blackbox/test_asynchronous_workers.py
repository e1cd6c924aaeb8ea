"""Asynchronous runs from end to end, on each kind of worker, with every kind of output and variable at once."""

import contextlib
import json
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jgpso

BUDGET = 45
BOUNDS = {"x": (0, 1), "y": (0, 1), "shape": jgpso.Choice(["flat", None, 3])}
OUTPUTS = {"objectives": {"cost": "min", "gain": "max"}, "outcome_constraints": {"load": (None, 0.8)}}


@contextlib.contextmanager
def two_workers(kind):
    if kind == "processes":
        yield {"workers": 2, "asynchronous": True, "timeout": 200}
    elif kind == "threads":
        with ThreadPoolExecutor(8) as threads:
            yield {"workers": threads, "asynchronous": 2}
    else:
        from distributed import Client

        local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with Client(n_workers=1, threads_per_worker=2, **local) as client:
            yield {"workers": client, "asynchronous": True}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("kind", ["processes", "threads", "dask"])
def test_one_slow_point_holds_up_no_other(kind, tmp_path):
    (calls := tmp_path / "calls").mkdir()

    def f(x, y, shape):
        with contextlib.suppress(FileExistsError):
            (tmp_path / "first").mkdir()
            deadline = time.monotonic() + 150
            while len(list(calls.iterdir())) < BUDGET - 1:  # in batches this would never come
                assert time.monotonic() < deadline
                time.sleep(0.1)
        (calls / os.urandom(8).hex()).touch()
        return {"cost": x + (y - 0.5) ** 2 + (shape is not None), "gain": x**0.5, "load": x}

    with two_workers(kind) as workers:
        result = jgpso.minimize(f, BOUNDS, BUDGET, **OUTPUTS, **workers, noise=0.01, checkpoint=tmp_path / "run.jsonl")
    table = jgpso.history(result)
    recorded = [json.loads(line) for line in (tmp_path / "run.jsonl").read_text().splitlines()[1:]]
    assert len(list(calls.iterdir())) == len(table) == len(recorded) == BUDGET
    np.testing.assert_array_equal(table["load"], table["x"])  # each value has met its own point
    assert all(entry["value"][2] == entry["x"][0] for entry in recorded)
    assert result.success and len(result.params) > 3 and all(point["x"] <= 0.8 for point in result.params)
    assert np.mean([point["shape"] is None for point in result.params]) > 0.7
