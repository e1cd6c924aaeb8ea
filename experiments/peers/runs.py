"""Cases as a study, and its cells as the benchmark's errors."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jgpso
from experiments.peers.stored import Run
from experiments.peers.suites.case import Case
from jgpso.blackbox.engine import search
from jgpso.study.store import Folder

PEERS_TOLERANCE = 1e-6  # of a constraint; jgpso gets none


def measure(
    entry: dict[str, Any], cases: list[Case], repeats: int, out: Path, seed: int = 0, tolerance: float = 0.0
) -> list[Run]:
    """The runs of an entry of a study's `algorithms` on these cases. Those that the folder `out` lacks are made."""
    problems = [{"name": case.task, "label": case.name, "budget": case.budget} for case in cases]
    # Many runs share each program here, so that optimising it pays.
    with mock.patch.object(search, "_BRIEF", 0):
        run_all({"algorithms": entry | {"repeats": repeats}, "problems": problems, "seed": seed}, out)
    return list(_scored(Folder(out), entry["label"], cases, tolerance))


def run_all(study: dict[str, Any], out: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="(?!jgpso|experiments)")  # the peers' packages have much to say
        if failures := jgpso.run_study(study, out, progress=True).failures:
            raise RuntimeError("\n".join([*failures, f"The tracebacks are in {out / 'failures.txt'}"]))


def release(record: dict[str, Any]) -> str:
    return "; ".join(f"{package} {record['versions'][package]}" for package in ("jgpso", "jax"))


def _scored(folder: Folder, series: str, cases: list[Case], tolerance: float) -> Iterator[Run]:
    by_name = {(case.name, case.budget): case for case in cases}
    for record in folder.records():
        if record["series"] == series and (case := by_name.get((record["problem"], record["budget"]))):
            # Under noise only the true value at the recommended point counts.
            values, seconds = (folder.array(record, key) for key in ("best" if case.noisy else "values", "own_seconds"))
            for repeat, (seen, taken) in enumerate(zip(values, seconds, strict=True)):
                error = case.error(seen, tolerance)
                yield Run(record["algorithm"], case.name, case.budget, repeat, error, taken, release(record))
