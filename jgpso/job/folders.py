"""A job's folders, squared with its journal: which point each belongs to, and which values are still to be recorded."""

import collections
import contextlib
import itertools
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jgpso.blackbox.space import points
from jgpso.blackbox.storage import journal, records
from jgpso.job import store
from jgpso.job.file import Job
from jgpso.job.folder import Ending, Folder, all_in
from jgpso.job.messages import say
from jgpso.support.text import counted

_LAST = ".last-folder"  # the highest number given out, which outlives the folders
_NAMED = re.compile(rf"\b{store.EVALUATIONS}/(\d+)\s*$", re.MULTILINE)  # ends an error, and a row of the history
_NOTHING = records.parse(b"", "")

_Point = tuple[float | None, ...]


class Folders:
    """It takes over what earlier processes left in `out`, so only one may exist for that at a time."""

    def __init__(self, job: Job, out: Path) -> None:
        self._out, self._parent, self._journal = out, out / store.EVALUATIONS, out / store.JOURNAL
        self._space, self._outputs, self._expected = job.problem.space, job.problem.outputs, job.expected
        found = all_in(self._parent)
        self.take_back([folder for folder in found if folder.is_void()])
        self._last = max([len(self.recorded.xs), self._last_given_out(), *(folder.number for folder in found)])
        self._by_point: dict[_Point, list[Folder]] = collections.defaultdict(list)
        self.misread: tuple[Folder, Ending] | None = None  # an earlier answer that a changed job file still misses
        self._take_over(found)
        self._unrecorded = {point: list(folders) for point, folders in self._by_point.items()}
        for x, source in zip(self.recorded.xs, self.sources(self.recorded.xs, self.recorded.values[:, 0]), strict=True):
            if source:
                self._unrecorded[_key(x)].remove(source)

    def started(self) -> list[dict[str, Any]]:
        """The variables of each folder, in the order of their starts."""
        numbered = {folder.number: point for point, folders in self._by_point.items() for folder in folders}
        return [self._space.keywords(np.array(numbered[number], float)) for number in sorted(numbered)]

    def left_for(self, variables: dict[str, Any]) -> Folder | None:
        """The folder in which an earlier process began this point, if the journal lacks its value."""
        left = self._unrecorded.get(self._point(variables))
        return left.pop(0) if left else None

    def new_for(self, variables: dict[str, Any]) -> Folder:
        store.write(self._out / _LAST, f"{self._last + 1}\n".encode())
        self._last += 1
        self._by_point[self._point(variables)].append(folder := Folder.numbered(self._parent, self._last))
        return folder

    def unrecorded(self) -> list[Folder]:
        """Those of earlier processes that have not been asked for yet."""
        return [folder for folders in self._unrecorded.values() for folder in folders]

    def last_failures(self) -> list[Folder]:
        """Of the failures in a row with which the journal ends."""
        errors = itertools.takewhile(bool, self.recorded.errors[::-1])
        return [Folder.numbered(self._parent, number) for error in errors if (number := _number_in(error))]

    def last_working(self) -> dict[str, Any] | None:
        """The variables of the journal's last point with a value, or else of the last with an answer."""
        has_value = ~self._outputs.failed(self.recorded.values)
        answered = [(has_value[row], row) for row, error in enumerate(self.recorded.errors) if not error]
        return self._space.keywords(self.recorded.xs[max(answered)[1]]) if answered else None

    def take_back(self, failed: Iterable[Folder]) -> None:
        """Remove these failures from the journal, so that they cost no budget, and read it. It must be closed."""
        held = records.read(self._journal) if self._journal.exists() else _NOTHING
        if all(record.error for record in held.records):
            self._journal.unlink(missing_ok=True)  # it holds no value, and the folders say again which points failed
            held = _NOTHING
        told = journal.evaluations(held, str(self._journal), self._space, self._outputs)
        numbers = {folder.number for folder in failed}
        is_void = np.array([_number_in(error) in numbers for error in told.errors], bool)
        if is_void.any():
            journal.remove(self._journal, np.flatnonzero(is_void).tolist())
        self.residuals = next((each.size for each in told.residuals if each is not None), None)  # how many a point has
        self.recorded = told._replace(residuals=np.full(len(is_void), None)).only(~is_void)  # they can be large

    def sources(self, xs: np.ndarray, firsts: np.ndarray) -> list[Folder | None]:
        """The folder of each evaluation, unless it was deleted. Repeats of a point go by their `firsts` outputs."""
        rows: dict[_Point, list[int]] = collections.defaultdict(list)
        for row, x in enumerate(xs):
            rows[_key(x)].append(row)
        found: dict[int, Folder] = {}
        for point, its_rows in rows.items():
            left = sorted(self._by_point.get(point, ()), key=lambda folder: not folder.has_ended())
            if len(its_rows) > 1 or len(left) > 1:
                printed = {folder: self._first_output(folder) for folder in left}
                for row in its_rows:
                    for folder in [each for each in left if printed[each] == _comparable(firsts[row])][:1]:
                        found[row] = left.pop(left.index(folder))
            found |= dict(zip([row for row in its_rows if row not in found], left, strict=False))
        return [found.get(row) for row in range(len(xs))]

    def _last_given_out(self) -> int:
        with contextlib.suppress(FileNotFoundError, ValueError):
            return int((self._out / _LAST).read_bytes())
        with contextlib.suppress(FileNotFoundError):  # release 0.3 kept no count
            return max(map(int, _NAMED.findall((self._out / store.HISTORY).read_text("latin-1"))), default=0)
        return 0

    def _take_over(self, found: list[Folder]) -> None:
        foreign = 0
        for folder in sorted(found, key=Folder.is_void):
            try:
                point = self._point(folder.variables())
            except (ValueError, TypeError):  # a kill left it empty, or the variables have changed
                foreign += folder.has_ended() and not folder.is_void()
                continue
            if folder.is_void() and point not in self._by_point and self._answers_after_all(folder):
                folder.reinstate()
            if not folder.is_void():
                self._by_point[point].append(folder)
        if foreign and not len(self.recorded.xs):  # with values, the journal would have been refused
            say(f"note: not used, for their other variables or ranges: {counted(foreign, 'folder')} in {self._parent}")

    def _answers_after_all(self, void: Folder) -> bool:
        """Whether it was the job file that was wrong, and that has been mended."""
        if (judged_by := void.voided_by()) == self._expected or (ending := void.ending(self._expected)) is None:
            return False
        if ending.is_mismatch and judged_by and not len(self.recorded.xs):
            void.void(self._expected)
            self.misread = self.misread or (void, ending)
        return ending.values is not None

    def _first_output(self, folder: Folder) -> float | str | None:
        if (ending := folder.ending(self._expected)) is None:
            return None
        if ending.values is None:
            return _comparable(math.nan)
        return _comparable(np.square(ending.values).sum() if self._expected.residuals else ending.values[0])

    def _point(self, variables: dict[str, Any]) -> _Point:
        return _key(points.read_one(self._space, "variables", variables))


def _key(x: np.ndarray) -> _Point:
    return tuple(None if math.isnan(value) else value for value in x.tolist())  # NaN equals nothing


def _comparable(value: float) -> float | str:
    return float(value) if math.isfinite(value) else "failed"


def _number_in(error: str | None) -> int | None:
    """Of the folder that a failure names."""
    return int(found[1]) if (found := _NAMED.search(error or "")) else None
