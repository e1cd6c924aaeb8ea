"""Which exact evaluation is the answer, for `run` and for `minimize` alike."""

from typing import Any


def best_row(values: Any, violations: Any) -> Any:
    """The lowest feasible value, or else the least violation, and the first of equals. Failed points come last.

    It takes the arrays of NumPy or of JAX. A violation is 0 at a feasible point.
    """
    xp = values.__array_namespace__()
    violations = xp.where(xp.isfinite(values), violations, xp.inf)
    return xp.argmin(xp.where(violations == violations.min(), values, xp.inf))
