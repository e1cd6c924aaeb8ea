"""What `jgpso suggest` prints."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.blackbox.space.box import Space
from jgpso.blackbox.space.specification import Specification
from jgpso.sheet.rows import Rows


def standing(spec: Specification, rows: Rows, result: OptimizeResult) -> str:
    """Nothing for a sheet that has no rows yet."""
    done, awaited = len(rows.done.xs), len(rows.awaited)
    failed = int(spec.outputs.failed(rows.done.values).sum())
    counts = f"{counted(done, 'row')} done, {failed} of them failed, and {awaited} awaited." if done or awaited else ""
    return " ".join(filter(None, [counts, _best(spec, rows, result) if result.params else ""]))


def listed(space: Space, xs: np.ndarray) -> str:
    points = [space.keywords(x) for x in xs]
    lines = [list(map(_shown, space.columns)), *([_shown(p.get(name, "")) for name in space.columns] for p in points)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(("  " + "  ".join(map(str.ljust, cells, widths))).rstrip() for cells in lines)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _best(spec: Specification, rows: Rows, result: OptimizeResult) -> str:
    if not result.success:
        return "None is feasible yet."
    where = _where(spec, rows, result)
    if spec.outputs.objectives > 1:
        return f"The front has {counted(len(result.x), 'point')}, {where}."
    spread = f" ± {result.fun_sd:.2g}" if "fun_sd" in result else ""
    return f"Best {_shown(spec.outputs.names[0])}: {result.fun:.6g}{spread}, {where}."


def _where(spec: Specification, rows: Rows, result: OptimizeResult) -> str:
    """The first row of each of the result's points. Without noise, only a row that has the result's values counts."""
    numbers, objectives = [], rows.done.values[:, : spec.outputs.objectives]
    for x, fun in zip(np.atleast_2d(result.x), np.atleast_2d(result.fun), strict=True):
        has_values = ~spec.outputs.failed(rows.done.values) if spec.noise else (objectives == fun).all(axis=1)
        numbers += [rows.numbers[i] for i in np.flatnonzero(has_values) if rows.done.xs[i].tobytes() == x.tobytes()][:1]
    if not numbers:
        return "among the known points"
    *others, last = sorted(numbers)
    listing = f"in rows {', '.join(map(str, others))} and {last}" if others else f"in row {last}"
    known = len(np.atleast_2d(result.x)) - len(numbers)
    return f"{listing}, and {known} among the known points" if known else listing


def _shown(value: Any) -> str:
    text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return text if text.isprintable() else repr(text)
