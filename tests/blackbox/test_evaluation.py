"""Evaluating points here, in our processes, on executors and on Dask. No optimiser runs, so nothing compiles."""

import contextlib
import io
import multiprocessing
import operator
import os
import random
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import numpy as np
import psutil
import pytest

from jgpso.blackbox.engine.progress import bar
from jgpso.blackbox.workers import evaluation, objective
from jgpso.blackbox.workers.pool import Pool, WorkerDied
from jgpso.blackbox.workers.sending import Call

posix = pytest.mark.skipif(os.name != "posix", reason="needs a shell and process groups")


def evaluated(f, xs, *options, into=None, **keywords):
    """What was recorded for each point, in the order of arrival."""
    outcomes = {} if into is None else into
    with evaluation.opened(lambda x: Call(operator.call, (f,), (x.item(),)), *options, **keywords) as evaluate:
        evaluate(map(np.asarray, xs), lambda x, value: outcomes.__setitem__(x.item(), value))
    return outcomes


def is_gone(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(300):
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                break
            time.sleep(0.05)
        else:
            return False
    return True


def test_a_point_is_taken_only_when_a_worker_is_free_and_a_slow_one_holds_nobody_up():
    outcomes, in_flight, others_done = {}, [], threading.Event()

    def points():
        for x in range(10):
            in_flight.append(x - len(outcomes))
            yield x

    def f(x):
        return others_done.wait(60) if x == 0 else x < 9 or others_done.set()

    with ThreadPoolExecutor(8) as threads:
        evaluated(f, points(), threads, 2, into=outcomes)
    assert outcomes[0] is True and list(outcomes)[:8] == list(range(1, 9)) and in_flight == [0] + [1] * 9


def test_no_point_of_a_batch_waits_in_a_pools_queue_where_max_time_could_not_stop_it():
    outcomes = {}
    with ThreadPoolExecutor(2) as threads:
        evaluated(lambda x: time.sleep(0.05) or x, (x for x in range(45) if not outcomes), threads, into=outcomes)
    assert outcomes == {0: 0, 1: 1}


@pytest.mark.parametrize(("kind", "kept"), [(ValueError, {0: "slow"}), (KeyboardInterrupt, {})])
def test_what_runs_is_waited_for_after_an_error_but_not_after_ctrl_c(kind, kept):
    outcomes, started = {}, threading.Event()

    def points():
        yield 0
        started.wait(60)
        raise kind

    with ThreadPoolExecutor(2) as threads, pytest.raises(kind):
        evaluated(lambda x: started.set() or time.sleep(1) or "slow", points(), threads, 2, into=outcomes)
    assert outcomes == kept


@posix
def test_a_time_out_ends_the_children_too_and_the_next_point_gets_a_new_worker(tmp_path):
    def f(x):
        if x == 0:
            subprocess.run(f"sleep 600 & echo $! >> {tmp_path}/pids", shell=True)  # an orphan
            subprocess.run(f"echo $$ >> {tmp_path}/pids; exec sleep 600", shell=True, start_new_session=True)
        return os.getpid()

    outcomes = evaluated(f, [1, 0, 2], timeout=2)
    assert outcomes[0].errors[0] == "TimedOut: the evaluation was ended after 2 s"
    assert len({os.getpid(), outcomes[1], outcomes[2]}) == 3
    assert [is_gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()] == [True, True]


def test_loading_f_does_not_count_toward_the_time_out():
    class SlowToLoad:
        __call__ = None

        def __reduce__(self):
            return eval, ("__import__('time').sleep(1.5) or abs",)

    assert evaluated(SlowToLoad(), [-3], timeout=1) == {-3: 3}


@posix
def test_a_death_is_seen_though_a_child_holds_the_pipe_open():
    def f(x):
        if os.fork() == 0:
            time.sleep(600)
        os._exit(1)

    assert evaluated(f, [0], timeout=600, skip=True)[0].errors[0].startswith("WorkerDied")


def test_workers_have_the_callers_precision():
    with jax.enable_x64(True), ThreadPoolExecutor(1) as threads:
        third = jax.numpy.ones(()) / 3
        for workers in (2, threads):
            assert evaluated(lambda x: float(third * x), [1], workers) == {1: 1 / 3}


def test_workers_draw_the_callers_random_numbers():
    def draw(seed):
        return jax.random.bits(jax.random.key(seed), (3,)).tolist(), jax.config.jax_default_matmul_precision

    with jax.threefry_partitionable(False), jax.default_matmul_precision("highest"), ThreadPoolExecutor(1) as threads:
        expected = evaluated(draw, [1])
        assert evaluated(draw, [1], 2) == evaluated(draw, [1], threads) == expected
    assert expected[1][0] != draw(1)[0]


def test_a_worker_keeps_f_until_the_caller_changes_it():
    rng, settings, expected = np.random.default_rng(0), {"sign": 1}, np.random.default_rng(0).normal(size=3)

    def f(x):
        return settings["sign"] * rng.normal()

    def points():
        yield from range(3)
        settings["sign"] = -1
        yield 3

    assert list(evaluated(f, points(), timeout=60).values()) == [*expected, -expected[0]]


def test_an_executors_process_keeps_f_for_one_run():
    rng = random.Random(0)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        runs = [evaluated(rng.expovariate, [1, 2, 3], processes, noisy=True) for _ in range(2)]
    assert runs == [{x: rng.expovariate(x) for x in (1, 2, 3)}] * 2


@pytest.mark.parametrize("rng", [np.random.default_rng(0), np.random.RandomState(0), random.Random(0)])
def test_workers_that_draw_the_same_numbers_get_one_warning_and_keep_their_values(rng):
    with pytest.warns(UserWarning, match=r"drew the same random numbers.*default_rng\(\)") as caught:
        draws = evaluated(lambda x: rng.random(), range(6), 2, noisy=True)
    assert len(caught) == 1 and len(draws) == 6 and draws[0] == draws[1]


def test_the_remedy_and_other_independent_draws_get_no_warning():
    def f(x):
        return np.random.default_rng().normal() + np.random.normal() + random.random()  # noqa: NPY002

    rng = np.random.default_rng(0)
    with ThreadPoolExecutor(2) as threads:
        for g, workers in ((f, 2), (lambda x: time.sleep(0.01) or rng.normal(), threads)):
            assert len(set(evaluated(g, range(6), workers, noisy=True).values())) == 6


@posix
def test_an_executor_that_forks_gets_a_warning_before_the_first_call():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as processes:
        with pytest.raises(UserWarning, match=r"forks.*mp_context=.*spawn"):  # warnings are errors here
            evaluated(abs, [1], processes)
        assert not processes._processes


def test_residuals_keep_their_shape_and_anything_else_is_refused():
    def called(returned, residuals=True):
        return objective.call(lambda x: returned, (), True, ["value"], residuals, np.zeros(2), None)

    assert called([[1, 2], [3, 4]]).values.tolist() == [[30]] and called([[1, 2], [3, 4]]).residuals[0].shape == (2, 2)
    with pytest.raises(TypeError, match="since residuals=True; it returned 'abc'"):
        called("abc")
    with pytest.raises(TypeError, match="residuals=True takes an array"):
        called([1, 2], residuals=False)


def awkward(kind):
    """Raises an exception that `pickle` cannot write, cannot read, or reads as another."""

    class TwoArguments(ArithmeticError):
        def __init__(self, step, residual):
            super().__init__(f"diverged at step {step}")
            self.residual = residual

    class Reworded(ArithmeticError):
        def __init__(self, step):
            super().__init__(f"diverged at step {step}")

    class HoldsALock(ArithmeticError):
        def __init__(self):
            self.lock = threading.Lock()

        def __str__(self):
            return f"diverged at step {7 + self.lock.locked()}"

    raise {"TwoArguments": TwoArguments(7, 0.5), "Reworded": Reworded(7), "HoldsALock": HoldsALock()}[kind]


def assert_awkward_exceptions_come_through(call):
    for kind in ("HoldsALock", "Reworded", "TwoArguments"):
        with pytest.raises(ArithmeticError, match=r"^diverged at step 7$") as caught:
            call(kind)
        assert type(caught.value).__name__ == kind and "in awkward" in "".join(traceback.format_exception(caught.value))
    assert caught.value.residual == 0.5


@pytest.fixture
def by_value():
    """`awkward`, for workers that cannot import this file."""
    return type(awkward)(awkward.__code__, {"threading": threading, "__name__": "__main__"})


def test_any_exception_comes_out_of_the_pool_which_goes_on(by_value):
    class Mine(Exception):
        def __init__(self, a, b):
            super().__init__(a + b)

    def fail():
        raise Mine(1, 2)

    with Pool(1) as pool:
        first = pool.submit(os.getpid).result()
        assert_awkward_exceptions_come_through(lambda kind: pool.submit(by_value, kind).result())
        assert type(pool.submit(fail).exception()) is Mine
        assert "cannot pickle" in str(pool.submit(threading.Lock).exception())
        assert pool.submit(os.getpid).result() == first


def test_any_exception_comes_out_of_the_users_processes():
    raising = "class Odd(KeyError):\n def __init__(self, a, b): super().__init__(a)\nraise Odd('mesh', 2)"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        with pytest.raises(KeyError, match="mesh") as caught:
            evaluated(exec, [raising], processes)
        assert type(caught.value).__name__ == "Odd" and evaluated(abs, [-1], processes) == {-1: 1}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("threads", [1, 3])
def test_a_point_that_kills_a_dask_worker_fails_alone(threads, tmp_path, by_value):
    from distributed import Client

    def f(x):
        (tmp_path / f"{x}-{os.urandom(8).hex()}").touch()
        time.sleep(0.1 if x == 1 else 0.3)
        return os._exit(1) if x == 1 else x

    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=threads, **local) as client:
        with pytest.warns(UserWarning, match=r"called a second time at [123] of the points"):
            outcomes = evaluated(f, range(4), client, skip=True)
        assert outcomes.pop(1).errors[0].startswith("WorkerDied") and outcomes == {0: 0, 2: 2, 3: 3}
        assert len(list(tmp_path.glob("1-*"))) == 2 and all(len(list(tmp_path.glob(f"{x}-*"))) <= 2 for x in outcomes)
        assert_awkward_exceptions_come_through(lambda kind: evaluated(by_value, [kind], client))
        draws = evaluated(lambda x, rng=random.Random(0): rng.random(), range(9), client)  # noqa: B008
        assert len(set(draws.values())) >= 3


def test_a_death_is_an_error_unless_skipped():
    with pytest.raises(WorkerDied):
        evaluated(os._exit, [1], 2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"timeout": 0}, "timeout must be above 0 seconds; got 0"),
        ({"timeout": "1h"}, "timeout must be one number; got '1h'"),
        ({"timeout": 5, "workers": ThreadPoolExecutor(1)}, "timeout=5 cannot end a call on a ThreadPoolExecutor; give"),
        ({"asynchronous": True, "workers": ThreadPoolExecutor(1)}, "give the number, as in asynchronous=8"),
        ({"asynchronous": 8}, "asynchronous=8 needs workers=8; workers is 1"),
        ({"asynchronous": "yes", "workers": 2}, "asynchronous, unless True or False, must be a whole number"),
        ({"timeout": 5}, "f and args must be picklable for timeout"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(keywords, message):
    lock = threading.Lock()
    with pytest.raises((ValueError, TypeError), match=message):
        evaluated(lambda x: lock.acquire(), [0], **keywords)
    assert not lock.locked()


def test_the_time_left_goes_by_new_evaluations_alone(monkeypatch, capsys):
    now = [0]
    monkeypatch.setattr("rich.console.monotonic", lambda: now[0])
    with bar(100, "evaluations", True, log=True, held=90) as update:
        for done, now[0] in ((45, 1), (90, 2), (91, 62)):
            update(done, "best 3")
    assert capsys.readouterr().err == "91/100 evaluations, 0:09:00 left  best 3\n"


def test_the_time_left_leaves_out_the_warm_up(monkeypatch, capsys):
    now = [0]
    monkeypatch.setattr("rich.console.monotonic", lambda: now[0])
    with bar(6, "cells", True, log=True, warm_up=1) as update:
        for done, now[0] in ((1, 600), (2, 610)):
            update(done, "A3")
    assert capsys.readouterr().err == "1/6 cells  A3\n2/6 cells, 0:00:40 left  A3\n"


def test_prints_for_a_file_stay_there_while_a_terminal_shows_the_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", file := io.StringIO())
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with bar(2, "evaluations", True) as update:
        print("from f")
        update(2, "")
    assert file.getvalue() == "from f\n" and "from f" not in terminal.getvalue() and "\x1b[" in terminal.getvalue()
