"""What a study costs beside its algorithms: for each evaluation of an outside search, and to report and export."""

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jgpso
from experiments.bench.timing import Row, in_turns, ratio, seconds, spread
from jgpso.study import file
from jgpso.study.store import Folder, Outcome, versions

DIM, BUDGET, RUNS = 10, 1000, 20
FUNCTIONS, INSTANCES, ALGORITHMS = 24, 15, 10
_POINTS = np.random.default_rng(0).uniform(-5, 5, (BUDGET, DIM))
_POINTS[:, :2] = _POINTS[:, :2].round()


def _visit(task: Any, budget: int, seed: int) -> None:
    for x in _POINTS:
        task.f(x)


def _study(problem: Any) -> None:
    with tempfile.TemporaryDirectory() as out:
        entries = {"algorithms": jgpso.Outside(_visit), "problems": problem}
        study = {key: {"name": entry, "label": key} for key, entry in entries.items()}
        if failures := jgpso.run_study(study | {"dim": DIM, "budget": BUDGET, "repeats": RUNS}, out).failures:
            raise RuntimeError(failures[0])


def _bare(f: Callable[[np.ndarray], Any]) -> None:
    for _ in range(RUNS):
        for x in _POINTS:
            f(x)


def _sphere(x: np.ndarray) -> float:
    return x @ x


def outside() -> Iterator[Row]:
    """The whole study, with its checks and its files, less the same calls of f in a bare loop."""
    box, whole = [(-5, 5)] * DIM, [jgpso.Integer(-5, 5)] * 2
    tasks = {
        "a task": jgpso.Task(_sphere, box),
        "a task with two outcome constraints": jgpso.Task(lambda x: x[:3], box, outcome_constraints=2),
        "a task with two integers": jgpso.Task(_sphere, whole + box[2:]),
    }
    problems = {name: (task, task.f) for name, task in tasks.items()}
    for name, (problem, f) in (problems | {"bbob's f1 in JAX, with its call": ("bbob-f1", _sphere)}).items():
        _study(problem)
        within, alone = in_turns(functools.partial(_study, problem), functools.partial(_bare, f))
        own = spread((within - alone) / (RUNS * BUDGET) * 1e6, " µs")
        yield Row(f"a study's own cost for an outside search, on {name}", own, f"an evaluation, at D = {DIM}")


def _filled(out: Path, algorithms: int, instances: int) -> Path:
    """A folder of bbob's cells with one made-up run each, whose error falls in about 50 steps."""
    entries = [{"name": "SPSO", "label": f"algorithm {number}"} for number in range(algorithms)]
    problems = {"name": "bbob", "instance": list(range(1, instances + 1))}
    study = file.read({"algorithms": entries, "problems": problems, "dim": DIM, "budget": BUDGET, "repeats": 1})
    folder, rng = Folder(out), np.random.default_rng(0)
    facts = {"compile_seconds": 0, "run_seconds": 0, "versions": versions()}
    with folder.writing(study.record(), []):
        for cell in study.cells():
            gains = rng.exponential(0.1 + 0.02 * study.contenders.index(cell.contender), BUDGET)
            errors = 10 ** (3 - np.cumsum(gains * (rng.random(BUDGET) < 0.05)))
            curve = cell.subject.problem.optimum + errors[None]
            folder.save(cell.record(), Outcome(curve, np.zeros((1, DIM)), np.ones(1), facts))
    return out


def reports() -> Iterator[Row]:
    """The smaller study has a fifth of the instances and half of the algorithms."""
    with tempfile.TemporaryDirectory() as scratch:
        large = _filled(Path(scratch, "large"), ALGORITHMS, INSTANCES)
        small = _filled(Path(scratch, "small"), ALGORITHMS // 2, INSTANCES // 5)
        works: dict[str, Callable[[Path], Any]] = {
            "the report": jgpso.report,
            "the export for COCO": lambda folder: jgpso.export(folder, folder / "coco", "coco"),
            "the export for IOH": lambda folder: jgpso.export(folder, folder / "ioh", "ioh"),
        }
        jgpso.report(small, problems="bbob-f1")  # imports, and loads fonts
        for name, work in works.items():
            slow, fast = (np.array([seconds(functools.partial(work, folder))]) for folder in (large, small))
            yield ratio(f"{name} of {FUNCTIONS} × {INSTANCES} × {ALGORITHMS} cells, against a tenth", slow, fast)
