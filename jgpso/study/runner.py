"""Running what a study's folder still lacks."""

import os
from typing import NamedTuple

import loky

from jgpso.blackbox.engine.progress import bar
from jgpso.study import file
from jgpso.study.backends import backend
from jgpso.study.compute import precision, split_cpu
from jgpso.study.store import Folder


class StudyResult(NamedTuple):
    """How many cells were run, and were found finished, and why the others failed."""

    computed: int
    reused: int
    failures: list[str]


def run_study(
    study: file.Source,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> StudyResult:
    """Run the cells of a study, a TOML file or a dict, that the folder `out` does not hold yet.

    They run on all of this machine's devices, in `workers` local processes, or on the Dask cluster at `scheduler`,
    in float64 where the device has it. A cell that fails is listed in the result, its traceback goes to `failures.txt`
    in the folder, and the others go on.
    """
    split_cpu(loky.cpu_count())
    with precision(), file.opened(study) as plan:
        folder, failures = Folder(out), []
        records = [cell.record() for cell in plan.cells()]
        with backend(workers, scheduler, plan.modules) as results, folder.writing(plan.record(), records):
            missing = [cell for cell, record in zip(plan.cells(), records, strict=True) if not folder.has(record)]
            with bar(len(missing), "cells", progress and bool(missing), log=True) as update:
                for done, (cell, outcome) in enumerate(results(missing), 1):
                    note = f"{cell.contender.label} on {cell.subject.label}"
                    if isinstance(outcome, Exception):
                        folder.note_failure(note, outcome)
                        reason = str(outcome).strip().partition("\n")[0]
                        note = f"{note} failed: {type(outcome).__name__}: {reason}"
                        failures.append(note)
                    else:
                        folder.save(cell.record(), outcome)
                    update(done, note)
    return StudyResult(len(missing) - len(failures), len(records) - len(missing), failures)
