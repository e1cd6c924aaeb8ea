"""Telling points that have no value from a program that does not work: at the start, and after an outage."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from jgpso.job.folder import Ending, Folder
from jgpso.job.messages import say
from jgpso.support.text import counted

TRIAL = 5  # a program that fails on this many first points is taken to be broken
IN_A_ROW = 10  # failures, after which a point that worked runs again

_PRINT_NAN = " If such points have no value, let it print nan for them and exit with 0."


class Fault(NamedTuple):
    folder: Folder
    what: str
    remedy: str = ""


class Health:
    """`rerun` runs a point's variables again, outside the budget. `failures` are those since the last answer."""

    def __init__(
        self,
        rerun: Callable[[dict[str, Any]], tuple[Folder, Ending]],
        working: dict[str, Any] | None,
        failures: list[Folder],
    ) -> None:
        self._rerun, self._working, self._failures, self._due = rerun, working, failures, IN_A_ROW
        self._lock, self._checking = threading.Lock(), threading.Lock()
        self._on_trial: dict[Folder, Ending | None] = {}  # the first points, and how each has failed
        self._fault: Fault | None = None
        self.excused: list[Folder] = []  # the failures that the fault explains

    def fault(self) -> Fault | None:
        """It waits for a check that is under way, so that no point starts in an outage."""
        with self._checking:
            return self._fault

    def starts(self, folder: Folder) -> None:
        with self._lock:
            if len(self._on_trial) < TRIAL:
                self._on_trial[folder] = None

    def answers(self, variables: dict[str, Any], has_value: bool) -> None:
        """A program may print nan before it needs what breaks, so a point with a value makes the better check."""
        with self._lock:
            self._failures = []
            if self._working is None or has_value:
                self._working = variables

    def fails(self, folder: Folder, ending: Ending) -> Fault | None:
        """None if the point is to blame."""
        with self._checking:
            with self._lock:
                self._failures.append(folder)
                if folder in self._on_trial:
                    self._on_trial[folder] = ending
                failures, working = list(self._failures), self._working
            fault = self._fault or (self._trial(folder, ending) if working is None else self._check(working, failures))
            return self.declare(fault, failures) if fault else None

    def at_the_end(self) -> Fault | None:
        """For a job too short to show it sooner."""
        return self.declare(self._never_worked()) if self._working is None and self._failures else None

    def declare(self, fault: Fault, failures: list[Folder] | None = None) -> Fault:
        """Returns the first one."""
        with self._lock:
            self.excused += self._failures if failures is None else failures
            self._fault = self._fault or fault
            return self._fault

    def _trial(self, folder: Folder, ending: Ending) -> Fault | None:
        if ending.is_mismatch:
            return Fault(folder, f"the program {ending.failure}")
        return self._never_worked() if sum(map(bool, list(self._on_trial.values()))) == TRIAL else None

    def _check(self, working: dict[str, Any], failures: list[Folder]) -> Fault | None:
        if len(failures) < self._due:
            return None
        folder, ending = self._rerun(working)
        what = f"{len(failures)} points in a row failed"
        if ending.values is None:
            again = f"and so did one that had worked: the program {ending.failure}"
            return Fault(folder, f"{what}, {again}", " Those failures cost no budget.")
        with self._lock:
            self._failures, self._due = [], 2 * self._due
        say(f"note: {what}, but one that had worked still does, in {folder.name}; the job goes on")
        return None

    def _never_worked(self) -> Fault:
        failed = {folder: ending for folder, ending in list(self._on_trial.items()) if ending}
        first, points = min(failed, key=lambda folder: folder.number), counted(len(failed), "point").removeprefix("1 ")
        return Fault(first, f"the program failed on its first {points}: it {failed[first].failure}", _PRINT_NAN)
