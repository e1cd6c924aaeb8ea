"""`jgpso suggest`, and a sheet's result."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.blackbox.space.specification import Specification
from jgpso.blackbox.storage.known import specification
from jgpso.sheet import saving, summary
from jgpso.sheet.rows import MOST_ROWS, Rows
from jgpso.sheet.search import Search
from jgpso.sheet.workbook import WorkbookSheet
from jgpso.sheet.xlsx.moving import NoRoom
from jgpso.support import checks
from jgpso.support.warning import warn

_MOST_AT_ONCE = 1000


def suggest(problem: dict[str, Any], sheet: Path, n: int) -> str:
    """Append `n` experiments to the sheet, which is made if it is missing. Returns what to tell the user.

    `problem` holds the keywords of an `Optimizer`, with named bounds. Without a `budget` there is no end.
    """
    n, spec = checks.whole("-n", n, 0, _MOST_AT_ONCE), _specification(problem)
    rows = Rows(sheet, spec, problem.get("defaults"), may_be_new=True)
    _check_room(rows, spec, n)
    saving.check_free(sheet)
    search = Search(spec, problem, rows.done, rows.awaited, n)
    xs = search.proposals()
    standing = summary.standing(spec, rows, search.result())
    cells = list(map(rows.cells.of, xs))
    if len(xs) < n:
        is_spent = len(rows.done.xs) + len(rows.awaited) + len(xs) >= problem.get("budget", np.inf)
        reason = f"the budget of {problem['budget']} is used up" if is_spent else "every point is in the sheet"
        warn(f"{len(xs)} of {n} rows could be suggested, since {reason}")

    if not cells and rows.content:
        return f"{standing}\nAdded no rows to {sheet}."
    added = summary.counted(len(xs), "row")
    try:
        saving.replace(sheet, rows.content, rows.sheet.extended(cells, rows.layout))
        heading = f"Added {added} to {sheet}:"
    except NoRoom as cause:
        assert isinstance(rows.sheet, WorkbookSheet)
        other = saving.beside(sheet, rows.sheet.apart(cells, rows.layout))
        heading = f"{sheet} was left as it is, since {cause}.\nWrote {added} to {other}, for you to paste in:"
    return "\n".join(filter(None, [standing, heading, summary.listed(spec.space, xs)]))


def result(problem: dict[str, Any], sheet: Path) -> OptimizeResult:
    """What `minimize` would return for the sheet's finished rows. The sheet is only read.

    `rows` has their numbers in the sheet, whose order says nothing of time.
    """
    spec = _specification(problem)
    rows = Rows(sheet, spec, problem.get("defaults"), may_be_new=False)
    found = Search(spec, problem, rows.done, rows.awaited, 0).result()
    found.update(rows=rows.numbers)
    return found


def _specification(problem: dict[str, Any]) -> Specification:
    if problem.get("residuals"):
        raise ValueError("a sheet holds no residuals; leave out residuals = true, and enter their sum of squares")
    return specification(problem)


def _check_room(rows: Rows, spec: Specification, n: int) -> None:
    table = rows.sheet.table
    assert table.header is not None
    if lacking := [name for name in spec.space.columns if name not in table.header.columns]:
        raise ValueError(f"{table.source} has no column for {lacking}; add the headings to row {table.header.number}")
    if len(table.rows) + n > MOST_ROWS:
        raise ValueError(
            f"{table.source} has {len(table.rows):,} rows, and {n} more would pass the limit, {MOST_ROWS:,}"
        )
