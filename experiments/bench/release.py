"""The present code against the last release, which `git archive` takes from the history. Each has its own processes."""

import contextlib
import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.bench.timing import Row, processor_time, ratio, spread

RELEASE, COMMIT = "release 0.4", "11281c2"
ROOT = Path(__file__).parents[2]
Command = Callable[[str], list[str]]  # Python's arguments, given a folder for any files that they name

# A script makes `work`. Then each line of input has it run once, and is answered with the processor time that it took.
SERVE = """
import sys, time
for _ in sys.stdin:
    started = time.process_time()
    work()
    print(time.process_time() - started, flush=True)
"""
RUNS = """
import jax, jgpso.loop
key, problems = jax.random.key(0), map(jgpso.problems.cec2013, {numbers})
ready = [jgpso.loop.compiled_run({name!r}, problem, key, 1000, {seeds}) for problem in problems]
work = lambda: [run() for run in ready]
"""
MINIMIZE = """
import jgpso, numpy as np
work = lambda: jgpso.minimize(lambda x: np.sum(x**2 - 10 * np.cos(2 * np.pi * (x - 1))), [(-5, 5)] * 10, {budget})
work()
"""
ONE_CALL = "import jgpso; jgpso.minimize(lambda x: float((x - 1) @ (x - 1)), [(-5, 5)] * 10, {budget})"
# A third of the calls have only reals, a third an integer too, and a third an integer and a choice.
TWELVE_CALLS = """
from jgpso import Choice, Integer, minimize
def call(n):
    others = [Integer(0, 5 + 3 * n), Choice(list(range(3 + n // 3)))][: n % 3]
    bounds = [(-5, 5)] * (5 + n % 4 - len(others)) + others
    minimize(lambda x: sum((float(each) - 1) ** 2 for each in x), bounds, 30 + 170 * n // 11, seed=n)
work = lambda: [call(n) for n in range(12)]
"""
# Its first turn compiles, and the others run.
UNDER_VMAP = """
import jax, jgpso.loop
problem, keys, ready = jgpso.problems.rastrigin(dim=5), jax.random.split(jax.random.key(0), 32), []
runs = jax.jit(jax.vmap(lambda key: jgpso.run("adaptive", problem, key, 250).best_value))
work = lambda: ready[0](keys).block_until_ready() if ready else ready.append(runs.lower(keys).compile())
"""


@contextlib.contextmanager
def trees() -> Iterator[tuple[Path, Path]]:
    """The folders that hold the release's package and the present one."""
    archive = subprocess.check_output(["git", "archive", COMMIT, "jgpso"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as old, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(old, filter="data")
        subprocess.check_call([sys.executable, "-m", "compileall", "-q", old, ROOT / "jgpso"])  # as if installed
        yield Path(old), ROOT


def python(tree: Path, home: str, *arguments: str, **more: Any) -> subprocess.Popen:
    """A process that imports jgpso from `tree`, keeps its caches in `home`, and works in a new folder there."""
    variables = os.environ | {"PYTHONPATH": str(tree), "XDG_CACHE_HOME": home}
    variables.pop("JAX_COMPILATION_CACHE_DIR", None)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True} | more
    return subprocess.Popen([sys.executable, *arguments], env=variables, cwd=tempfile.mkdtemp(dir=home), **pipes)


def in_turns(script: str, trials: int) -> np.ndarray:
    """The seconds of a script's work, as (release and present code, trials). Each process compiles once."""

    def turn(process: subprocess.Popen) -> float:
        print(file=process.stdin, flush=True)
        if not (answer := process.stdout.readline()):
            raise subprocess.CalledProcessError(process.wait(), process.args)
        return float(answer)

    with trees() as both, tempfile.TemporaryDirectory() as home, contextlib.ExitStack() as stack:
        processes = [stack.enter_context(python(tree, home, "-c", script + SERVE)) for tree in both]
        return np.array([[turn(process) for process in processes] for _ in range(trials)]).T


def compared(measure: str, old: np.ndarray, new: np.ndarray, more: str = "") -> Row:
    return ratio(f"{measure}: the time over {RELEASE}'s", new, old, more)._replace(for_docs=False)


def both_rows(measure: str, old: np.ndarray, new: np.ndarray, detail: str = "") -> Iterator[Row]:
    yield Row(measure, spread(new, " s"), detail)
    yield compared(measure, old, new)


def runs(name: str, seeds: int, numbers: tuple[int, ...]) -> Iterator[Row]:
    old, new = in_turns(RUNS.format(name=name, seeds=seeds, numbers=numbers), trials=5) / (seeds * len(numbers))
    return both_rows(f"a run of {name}", old, new, ", ".join(f"f{number}" for number in numbers))


def paper_runs() -> Iterator[Row]:
    return runs("A3", 8, (2, 10, 14, 22))


def adaptive_runs() -> Iterator[Row]:
    return runs("adaptive", 1, (2, 10, 14, 22))


def under_vmap() -> Iterator[Row]:
    (old, new), measure = in_turns(UNDER_VMAP, trials=3), "adaptive under your own jit and vmap"
    yield from both_rows(measure, old[1:], new[1:], "32 seeds, D = 5, 250 evaluations, Rastrigin")
    yield from both_rows(f"compiling {measure}", old[:1], new[:1], "with tracing")


def twelve_calls() -> Iterator[Row]:
    detail = "5 to 8 variables, budgets from 30 to 200, differing integers and labels; an empty cache, without imports"
    return both_rows("twelve calls of minimize in one process", *in_turns(TWELVE_CALLS, trials=1), detail)


def overhead() -> Iterator[Row]:
    for budget, trials in ((100, 5), (1000, 2)):
        old, new = in_turns(MINIMIZE.format(budget=budget), trials) / budget
        yield Row(f"an evaluation of {budget} in minimize", spread(new * 1e3, " ms"), "f included")
        yield compared(f"an evaluation of {budget} in minimize", old, new)


def one_after_another(tree: Path, commands: list[Command], status: int) -> list[float]:
    """The processor time of new processes. Each finds what the earlier ones have cached."""

    def once(home: str, arguments: Command) -> float:
        started, process = processor_time(), python(tree, home, *arguments(home), stderr=subprocess.PIPE)
        errors = process.communicate()[1]
        if process.returncode != status:
            raise RuntimeError(f"{process.args} ended with {process.returncode} in {tree}:\n{errors}")
        return processor_time() - started

    with tempfile.TemporaryDirectory() as home:
        return [once(home, command) for command in commands]


def new_processes(commands: dict[str, Command], trials: int, status: int = 0) -> Iterator[Row]:
    with trees() as both:
        times = [[one_after_another(tree, [*commands.values()], status) for tree in both] for _ in range(trials)]
    for name, (old, new) in zip(commands, np.transpose(times), strict=True):
        yield from both_rows(name, old, new)


def start() -> Iterator[Row]:
    def call(budget: int) -> Command:
        return lambda home: ["-c", ONE_CALL.format(budget=budget)]

    measure = "import, then minimize with"
    first, later = (f"{measure} 150 evaluations, in a {which} process" for which in ("first", "later"))
    return new_processes({first: call(150), later: call(150), f"{measure} 140, after those": call(140)}, trials=2)


def suggest() -> Iterator[Row]:
    def on_sheet(rows: int, home: str) -> list[str]:
        xs, job, sheet = (
            np.random.default_rng(0).random((rows, 5)).round(3),
            Path(home, "job.toml"),
            Path(home, "a.csv"),
        )
        job.write_text("[variables]\n" + "".join(f"{name} = {{ low = 0, high = 1 }}\n" for name in "abcde"))
        np.savetxt(sheet, np.c_[xs, np.sum((xs - 0.3) ** 2, axis=1)], "%g", ",", header="a,b,c,d,e,value", comments="")
        return ["-m", "jgpso", "suggest", str(job), str(sheet), "-n", "4"]

    sheets = {"a first": 20, "a second": 24, "a third": 40}
    names = {f"{which} jgpso suggest -n 4, with {rows} rows of 5 variables": rows for which, rows in sheets.items()}
    return new_processes({name: functools.partial(on_sheet, rows) for name, rows in names.items()}, trials=1)


def demonstration() -> Iterator[Row]:
    return new_processes({"a first make run": lambda home: ["-m", "jgpso", "run"]}, trials=1)


def command_line() -> Iterator[Row]:
    def on_bad_file(command: str, text: str, home: str) -> list[str]:
        (file := Path(home, f"{command}.toml")).write_text(text)
        return ["-m", "jgpso", command, str(file), "--out", "out"]

    yield from new_processes({"jgpso --help": lambda home: ["-m", "jgpso", "--help"]}, trials=3)
    for command, text in (("minimize", "budgett = 10"), ("study", "repeatts = 3")):
        refusal = {f"jgpso {command}, refusing a bad file": functools.partial(on_bad_file, command, text)}
        yield from new_processes(refusal, trials=3, status=2)
