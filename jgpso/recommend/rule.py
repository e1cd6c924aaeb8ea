"""Which exact evaluation is the answer, for `run`, `minimize` and studies alike."""

from typing import Any

import numpy as np


def best_row(values: Any, violations: Any) -> Any:
    """The lowest feasible value, or else the least violation, and the first of equals. Failed points come last.

    It takes the arrays of NumPy or of JAX. A violation is 0 at a feasible point.
    """
    xp = values.__array_namespace__()
    violations = xp.where(xp.isfinite(values), violations, xp.inf)
    return xp.argmin(xp.where(violations == violations.min(), values, xp.inf))


def best_rows(objectives: np.ndarray, violations: np.ndarray) -> np.ndarray:
    """The feasible front, sorted by the first objective, or else the `best_row` alone. Empty if all have failed."""
    rows = np.flatnonzero(np.isfinite(objectives).all(axis=1))
    if objectives.shape[1] == 1 or not len(feasible := rows[violations[rows] == 0]):
        return rows[[best_row(objectives[rows, 0], violations[rows])]] if len(rows) else rows
    import moocore  # slow to load, and most runs have no use for it

    distinct, firsts = np.unique(objectives[feasible], axis=0, return_index=True)
    return feasible[firsts[moocore.is_nondominated(distinct)]]
