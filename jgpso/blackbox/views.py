"""The result of `minimize` as a table and as a plot."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult


def history(result: OptimizeResult) -> pd.DataFrame:
    """One row for each evaluation: the variables, then `value` and the `best` so far.

    If a variable has one of those two names, the added column gets an underscore at its end.
    """
    names = result.get("names") or [f"x{i}" for i in range(result.xs.shape[1])]
    table = pd.DataFrame(result.xs, pd.RangeIndex(1, len(result.xs) + 1, name="evaluation"), names)
    table = table.astype({name: type(value) for name, value in (result.get("params") or {}).items()})
    for name, column in (("value", result.funs), ("best", _best_so_far(result))):
        while name in table:
            name += "_"
        table[name] = column
    return table


def plot_convergence(result: OptimizeResult, ax: Any = None) -> Any:
    """Draw each value and the best so far on the matplotlib axes `ax`, or on new ones, and return the axes."""
    from matplotlib import pyplot

    ax = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    counts, finite = np.arange(1, len(result.funs) + 1), np.isfinite(result.funs)
    ax.plot(counts[finite], result.funs[finite], ".", color="0.6", label="value")
    ax.step(counts, _best_so_far(result), where="post", color="black", label="best so far")
    if not finite.all():
        along_the_top = {"transform": ax.get_xaxis_transform(), "color": "#D55E00", "label": "failed"}
        ax.plot(counts[~finite], np.full(np.sum(~finite), 0.98), "x", **along_the_top)
    if finite.any() and result.funs[finite].min() > 0:
        ax.set_yscale("log")
    ax.set(xlabel="evaluations", ylabel="f")
    ax.legend()
    return ax


def _best_so_far(result: OptimizeResult) -> np.ndarray:
    return np.fmin.accumulate(np.where(np.isfinite(result.funs), result.funs, np.nan))
