"""A result's evaluations as columns, and as a table. `jgpso status` imports this, so it imports nothing heavy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jgpso.support import tables

if TYPE_CHECKING:
    import pandas as pd
    from scipy.optimize import OptimizeResult

_PLAIN = {"value": "min"}


def history(result: OptimizeResult) -> pd.DataFrame:
    """A pandas table of a `result`, with a row for each evaluation: the variables, the outputs, and what follows.

    With constraints that is whether the point was `feasible`. Then comes the `best` feasible value so far, or with
    several objectives whether the point is on the `front`. A column whose name is taken gets an underscore at its end.
    An inactive variable is NaN. With residuals, `value` is their sum of squares.

    Variables without names are `x0`, `x1` and so on. Outputs without names are `value` for one objective, `f0`, `f1`
    and so on for several, and `g0`, `g1` and so on for outcome constraints.
    """
    import pandas as pd

    names = result.get("names") or [f"x{i}" for i in range(result.xs.shape[1])]
    table = pd.DataFrame(result.xs, pd.RangeIndex(1, len(result.xs) + 1, name="evaluation"), names)
    params = result.get("params") or {}
    for name, value in (params[0] if isinstance(params, list) else params).items():
        if type(value) is int and name not in result.get("labels", ()) and (table[name] % 1 == 0).all():
            table[name] = table[name].astype(int)
    for name, labels in result.get("labels", {}).items():  # as objects, or None would be NaN and 1 would be 1.0
        cells = [np.nan if np.isnan(index) else labels[int(index)] for index in table[name]]
        table[name] = pd.Series(cells, table.index, object)

    derived = {"feasible": result.feasible} if "feasible" in result else {}
    derived |= {"best": best_so_far(result)} if result.funs.ndim == 1 else {"front": _on_front(result)}
    headings, columns = zip(*outputs(result).items(), *derived.items(), strict=True)
    added = dict(zip(tables.apart(headings, names), columns, strict=True))
    return pd.concat([table, pd.DataFrame(added, table.index)], axis=1)


def directions(result: OptimizeResult) -> dict[str, str]:
    return result.get("objectives", _PLAIN)


def signs(result: OptimizeResult) -> np.ndarray:
    return np.array([1 if direction == "min" else -1 for direction in directions(result).values()])


def outputs(result: OptimizeResult) -> dict[str, np.ndarray]:
    """Each output's values by name: the objectives, and then the outcome constraints."""
    columns = dict(zip(directions(result), np.atleast_2d(result.funs.T), strict=True))
    return columns | dict(
        zip(result.get("outcome_constraints", ()), np.transpose(result.get("outcomes", [])), strict=True)
    )


def with_known(result: OptimizeResult) -> OptimizeResult:
    """As if the known points had been the first evaluations."""
    if "known" not in result:
        return result
    own = type(result)(result, feasible=feasible(result))
    return type(result)(own, **{field: np.concatenate([rows, own[field]]) for field, rows in result.known.items()})


def failed(result: OptimizeResult) -> np.ndarray:
    """An output without limits is only recorded, and may lack a value."""
    is_limited = [any(end is not None for end in ends) for ends in result.get("outcome_constraints", {}).values()]
    outcomes = result.get("outcomes", np.empty((len(result.funs), 0)))[:, is_limited]
    return ~np.isfinite(np.column_stack([result.funs, outcomes])).all(axis=1)


def feasible(result: OptimizeResult) -> np.ndarray:
    return result.feasible if "feasible" in result else ~failed(result)


def meets(values: np.ndarray, limits: tuple[float | None, float | None]) -> np.ndarray:
    low, high = limits
    return ~(values < (-np.inf if low is None else low)) & ~(values > (np.inf if high is None else high))


def best_so_far(result: OptimizeResult) -> np.ndarray:
    sign = signs(result).item()
    return sign * np.fmin.accumulate(np.where(feasible(result), sign * result.funs, np.nan))


def _on_front(result: OptimizeResult) -> np.ndarray:
    front = set() if result.get("maxcv", 0) > 0 else {x.tobytes() for x in result.x}
    return np.array([x.tobytes() in front for x in result.xs], bool) & ~failed(result)
