"""A job's program as a function for `minimize`, which may call it from several threads."""

import collections
import contextlib
import shlex
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jgpso.blackbox.space import points
from jgpso.blackbox.space.box import Space
from jgpso.blackbox.space.outputs import Outputs
from jgpso.blackbox.storage import journal, records
from jgpso.blackbox.workers.objective import Failed
from jgpso.job import store
from jgpso.job.file import Job
from jgpso.job.folder import Ending, Folder, all_in

TRIAL = 5  # a program that fails on this many first points is taken to be broken

_Point = tuple[float, ...]


class Broken(ValueError):
    """The program must be mended before the job can go on."""


class Stopped(Exception):
    """The job was told to stop before this point had a value."""


class Program:
    """It takes over the folders that earlier processes left in `out`, so only one may exist for that at a time."""

    def __init__(self, job: Job, out: Path, environment: Mapping[str, str], stopping: threading.Event) -> None:
        self._job, self._parent, self._environment, self._stopping = job, out / store.EVALUATIONS, environment, stopping
        self._space = Space(job.problem["bounds"])
        self.outputs = Outputs(job.problem["objectives"], job.problem["outcome_constraints"])
        self.journal = out / store.JOURNAL
        self._lock, self._works = threading.Lock(), False
        self._on_trial: dict[Folder, Ending | None] = {}  # the first points, and how each has failed
        self._folders: dict[_Point, list[Folder]] = collections.defaultdict(list)
        self._newest = self._find_folders()
        self._unrecorded = {point: list(folders) for point, folders in self._folders.items()}
        self._strike_off_recorded()

    def started(self) -> list[dict[str, Any]]:
        """The variables of each folder, in the order of their starts."""
        numbered = sorted((folder.number, point) for point, folders in self._folders.items() for folder in folders)
        return [self._space.keywords(np.array(point)) for _, point in numbered]

    def folders_of(self, xs: np.ndarray) -> list[str]:
        """The folder of each evaluation, relative to `out`, or nothing where that was deleted."""
        left = {point: iter(folders) for point, folders in self._folders.items()}
        found = (next(left.get(tuple(x), iter(())), None) for x in xs.tolist())
        return [f"{self._parent.name}/{folder.path.name}" if folder else "" for folder in found]

    def __call__(self, /, **variables: Any) -> list[float]:
        with self._lock:
            folder = self._folder_for(self._point(variables))
            if len(self._on_trial) < TRIAL:
                self._on_trial[folder] = None
        folder.wait(self._stopping)
        ending = folder.ending(self.outputs.names)
        if ending is None and not self._stopping.is_set():
            files, command = self._job.files_for(variables), self._job.command_for(variables)
            folder.start(variables, files, command, self._environment, self._job.timeout)
            folder.wait(self._stopping)
            ending = folder.ending(self.outputs.names)
        if ending is None:
            raise Stopped if self._stopping.is_set() else self._broken(folder, "the program did not run to its end")
        return self._judged(folder, ending)

    def check_works(self) -> None:
        """For the end of a job too short to show it sooner."""
        if not self._works and self._on_trial:
            raise self._never_worked()

    def void_unless_it_works(self) -> None:
        """So that the points of a broken program cost no budget."""
        for folder in () if self._works else all_in(self._parent):
            folder.void()

    def end_all(self) -> None:
        """Also the programs of earlier processes that no thread has come to yet."""
        running = [folder for folders in self._folders.values() for folder in folders if folder.runs()]
        for folder in running:
            folder.stop()
        for folder in running:
            folder.wait(self._stopping)

    def _judged(self, folder: Folder, ending: Ending) -> list[float]:
        with self._lock:
            if ending.values is not None:
                self._works = True
                return ending.values
            if not self._works:
                if folder in self._on_trial:
                    self._on_trial[folder] = ending
                if ending.is_mismatch:
                    raise self._broken(folder, f"the program {ending.failure}")
                if sum(map(bool, self._on_trial.values())) == TRIAL:
                    raise self._never_worked()
        raise Failed(f"the program {ending.failure}, in {self._parent.name}/{folder.path.name}")

    def _never_worked(self) -> Broken:
        failed = {folder: ending for folder, ending in self._on_trial.items() if ending}
        folder, count = min(failed, key=lambda each: each.number), len(failed)
        return self._broken(
            folder,
            f"the program failed on its first {f'{count} points' if count > 1 else 'point'}: "
            f"it {failed[folder].failure}",
            " If such points have no value, let it print nan for them and exit with 0.",
        )

    def _broken(self, folder: Folder, what: str, remedy: str = "") -> Broken:
        command, errors = self._job.command_for(folder.variables()), folder.last_errors()
        for word in command:
            with contextlib.suppress(OSError):  # a word may be too long for a path
                if (self._job.home / word).is_file() and not (folder.path / word).exists():
                    remedy = f' The program runs in that folder, so write "./{word}" for the one beside the job file.'
        return Broken(
            f"{what}. Command: {shlex.join(command)}; folder: {folder.path}; end of its stderr: {errors or '(empty)'}. "
            f"Mend that, and the same command resumes.{remedy}"
        )

    def _folder_for(self, point: _Point) -> Folder:
        if self._unrecorded.get(point):
            return self._unrecorded[point].pop(0)
        if self._stopping.is_set():
            raise Stopped
        self._newest += 1
        self._folders[point].append(folder := Folder(self._parent / f"{self._newest:04d}"))
        return folder

    def _find_folders(self) -> int:
        """Returns the highest number in use."""
        for folder in all_in(self._parent):
            if folder.is_void() and self._values(folder) is None:
                folder.remove()
                continue
            with contextlib.suppress(ValueError, TypeError):  # a kill left it empty, or the variables have changed
                self._folders[self._point(folder.variables())].append(folder)
        return max((folder.number for folder in all_in(self._parent)), default=0)

    def _strike_off_recorded(self) -> None:
        if not self.journal.exists():
            return
        held = records.read(self.journal)
        self._works = any(record.error is None for record in held.records)
        if not self._works:
            self.journal.unlink()  # it holds no value, and the folders say again which points failed
            return
        xs, rows, *_ = journal.evaluations(held, str(self.journal), self._space, self.outputs)
        for x, row in zip(xs.tolist(), rows.tolist(), strict=True):
            if candidates := self._unrecorded.get(tuple(x)):
                candidates.remove(self._source(row, candidates))

    def _source(self, row: list[float], candidates: list[Folder]) -> Folder:
        """Under noise, one point may have several folders."""
        if len(candidates) == 1:
            return candidates[0]
        values = {folder: self._values(folder) for folder in candidates if folder.ending(self.outputs.names)}
        return min(values or candidates, key=lambda each: (values.get(each) != row, values.get(each) is not None))

    def _values(self, folder: Folder) -> list[float] | None:
        return ending.values if (ending := folder.ending(self.outputs.names)) else None

    def _point(self, variables: Any) -> _Point:
        return tuple(points.read_one(self._space, "variables", dict(variables)).tolist())
