"""The present code against the last release, which `git archive` takes from the history. Each has its own processes."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.bench.timing import Row, processor_time, ratio, spread

RELEASE, COMMIT = "release 0.3", "b953db9"
ROOT = Path(__file__).parents[2]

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
FIRST_CALL = "import jgpso; jgpso.minimize(lambda x: float((x - 1) @ (x - 1)), [(-5, 5)] * 10, 150)"
LINES = """
import jax, jax.numpy as jnp, jgpso.loop
algorithm, key = jgpso.loop.prepared("adaptive", jgpso.problems.cec2013(1), 1000)[0], jax.random.key(0)
points = jax.eval_shape(lambda: algorithm.design(key, 10))
search = jax.eval_shape(lambda points: algorithm.start(key, points, jnp.zeros(len(points))), points)
print(len(jax.jit(lambda a, s, k: a.ask(s, k)).lower(algorithm, search, key).as_text().splitlines()))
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


def runs(name: str, seeds: int, numbers: tuple[int, ...]) -> Iterator[Row]:
    old, new = in_turns(RUNS.format(name=name, seeds=seeds, numbers=numbers), trials=5) / (seeds * len(numbers))
    functions = ", ".join(f"f{number}" for number in numbers)
    yield Row(f"a run of {name}", spread(new, " s"), functions)
    yield compared(f"a run of {name}", old, new)


def paper_runs() -> Iterator[Row]:
    return runs("A3", 8, (2, 10, 14, 22))


def adaptive_runs() -> Iterator[Row]:
    return runs("adaptive", 1, (2, 10, 14, 22))


def overhead() -> Iterator[Row]:
    for budget, trials in ((100, 5), (1000, 3)):
        old, new = in_turns(MINIMIZE.format(budget=budget), trials) / budget
        yield Row(f"an evaluation of {budget} in minimize", spread(new * 1e3, " ms"), "f included")
        yield compared(f"an evaluation of {budget} in minimize", old, new)


def one_after_another(tree: Path, arguments: tuple[str, ...], count: int, status: int) -> list[float]:
    """The processor time of new processes. Each finds what the earlier ones have cached."""

    def once(home: str) -> float:
        started, process = processor_time(), python(tree, home, *arguments, stderr=subprocess.PIPE)
        errors = process.communicate()[1]
        if process.returncode != status:
            raise RuntimeError(f"{process.args} ended with {process.returncode} in {tree}:\n{errors}")
        return processor_time() - started

    with tempfile.TemporaryDirectory() as home:
        return [once(home) for _ in range(count)]


def new_processes(names: list[str], *arguments: str, trials: int, status: int = 0) -> Iterator[Row]:
    with trees() as both:
        times = [[one_after_another(tree, arguments, len(names), status) for tree in both] for _ in range(trials)]
    for name, (old, new) in zip(names, np.transpose(times), strict=True):
        yield Row(name, spread(new, " s"), "")
        yield compared(name, old, new)


def start() -> Iterator[Row]:
    names = [f"import, then minimize with 150 evaluations, in a {which} process" for which in ("first", "later")]
    return new_processes(names, "-c", FIRST_CALL, trials=2)


def demonstration() -> Iterator[Row]:
    return new_processes(["a first make run"], "-m", "jgpso", "run", trials=1)


def command_line() -> Iterator[Row]:
    yield from new_processes(["jgpso --help"], "-m", "jgpso", "--help", trials=3)
    with tempfile.TemporaryDirectory() as folder:
        for command, text in (("minimize", "budgett = 10"), ("study", "repeatts = 3")):
            (file := Path(folder, f"{command}.toml")).write_text(text)
            arguments = "-m", "jgpso", command, str(file), "--out", "out"
            yield from new_processes([f"jgpso {command}, refusing a bad file"], *arguments, trials=3, status=2)


def program_size() -> Iterator[Row]:
    with trees() as both, tempfile.TemporaryDirectory() as home:
        old, new = (int(python(tree, home, "-c", LINES).communicate()[0]) for tree in both)
    measure = "lines of StableHLO in adaptive's ask"
    yield Row(measure, str(new), "")
    yield Row(f"{measure}, over {RELEASE}'s", f"{new / old:.2f}×", f"{new} and {old}", for_docs=False)
