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
    failed = int((~np.isfinite(rows.done.values).all(axis=1)).sum())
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
    if spec.outputs.objectives > 1:
        return f"The front has {counted(len(result.x), 'point')}."
    numbers = [
        number for number, x in zip(rows.numbers, rows.done.xs, strict=True) if x.tobytes() == result.x.tobytes()
    ]
    spread = f" ± {result.fun_sd:.2g}" if "fun_sd" in result else ""
    where = f"in row {numbers[0]}" if numbers else "among the known points"
    return f"Best {_shown(spec.outputs.names[0])}: {result.fun:.6g}{spread}, {where}."


def _shown(value: Any) -> str:
    text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return text if text.isprintable() else repr(text)
