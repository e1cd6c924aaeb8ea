"""The result of `minimize` as pictures."""

import itertools
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.explanation import table as views

_ORANGE, _BLUE = "#D55E00", "#0072B2"
_INFEASIBLE = {"color": _ORANGE, "fillstyle": "none", "markersize": 4, "alpha": 0.7, "label": "infeasible"}
_MOST_HYPERVOLUMES = 50


def plot_convergence(result: OptimizeResult, ax: Any = None) -> Any:
    """Draw each value and the best so far on the matplotlib axes `ax`, or on new ones, and return the axes.

    With several objectives it draws the front's hypervolume, as a share of its last.
    """
    from matplotlib import pyplot

    ax = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    counts, failed = np.arange(1, len(result.funs) + 1), views.failed(result)
    (_draw_values if result.funs.ndim == 1 else _draw_hypervolume)(result, ax, counts)
    if failed.any():
        along_the_top = {"transform": ax.get_xaxis_transform(), "color": _ORANGE, "label": "failed"}
        ax.plot(counts[failed], np.full(np.sum(failed), 0.98), "x", **along_the_top)
    ax.set_xlabel("evaluations")
    ax.legend()
    return ax


def plot_front(result: OptimizeResult, figure: Any = None) -> Any:
    """Draw the front over the other points on the matplotlib `figure`, or on a new one, and return the figure.

    Two objectives give one scatter plot, and more give one for each pair.
    """
    from matplotlib import pyplot

    if result.funs.ndim == 1:
        raise ValueError("result must have several objectives; it has one, so use plot_convergence")
    names, side = [f"{name} ({way})" for name, way in views.directions(result).items()], result.funs.shape[1] - 1
    figure = pyplot.figure(figsize=(3.2 + 2 * side, 2.2 + 2 * side), layout="constrained") if figure is None else figure
    grid = figure.subplots(side, side, sharex="col", sharey="row", squeeze=False)
    feasible = views.feasible(result)
    infeasible = ~feasible & ~views.failed(result)
    front = result.fun[:0] if result.get("maxcv", 0) > 0 else result.fun
    for across, up in itertools.combinations(range(side + 1), 2):
        ax, pair = grid[up - 1, across], [across, up]
        ax.plot(*result.funs[feasible][:, pair].T, ".", color="0.65", label="evaluated")
        if infeasible.any():
            ax.plot(*result.funs[infeasible][:, pair].T, "o", **_INFEASIBLE)
        ax.plot(*front[:, pair].T, "o", color=_BLUE, markersize=5, label="front")
        ax.set_xlabel(names[across], parse_math=False)
        ax.set_ylabel(names[up], parse_math=False)
        ax.label_outer()
    for ax in grid[np.triu_indices(side, 1)]:
        ax.remove()
    (grid[0, 0] if side == 1 else figure).legend(*grid[0, 0].get_legend_handles_labels())
    return figure


def _draw_values(result: OptimizeResult, ax: Any, counts: np.ndarray) -> None:
    feasible, finite, noisy = views.feasible(result), ~views.failed(result), "fun_sd" in result
    ax.plot(counts[feasible], result.funs[feasible], ".", color="0.6", label="value")
    best = "best seen" if noisy else "best so far"
    ax.step(counts, views.best_so_far(result), where="post", color="black", label=best)
    if (infeasible := finite & ~feasible).any():
        ax.plot(counts[infeasible], result.funs[infeasible], "o", **_INFEASIBLE)
    if noisy and np.isfinite([result.fun, result.fun_sd]).all():
        ax.axhline(result.fun, color=_BLUE, label="estimate at x")
        ax.axhspan(result.fun - 2 * result.fun_sd, result.fun + 2 * result.fun_sd, color=_BLUE, alpha=0.2, linewidth=0)
    if finite.any() and result.funs[finite].min() > 0 and views.signs(result).item() > 0:
        ax.set_yscale("log")
    (name,) = views.directions(result)
    ax.set_ylabel("f" if name == "value" else name, parse_math=False)


def _draw_hypervolume(result: OptimizeResult, ax: Any, counts: np.ndarray) -> None:
    """Each objective is scaled by the last front's range, and the reference point lies a tenth beyond that."""
    import moocore

    feasible, shares = views.feasible(result), np.zeros(0)
    steps = np.unique(np.linspace(1, len(counts), min(len(counts), _MOST_HYPERVOLUMES)).round().astype(int))
    if feasible.any():
        values = result.funs[feasible] * views.signs(result)
        front = moocore.filter_dominated(values)
        scaled = (values - front.min(axis=0)) / np.where((span := np.ptp(front, axis=0)) > 0, span, 1)
        found = np.cumsum(feasible)[steps - 1]
        volumes = np.array([moocore.hypervolume(scaled[:count], ref=1.1) if count else 0 for count in found])
        shares = volumes / volumes[-1]
    ax.step(steps[: len(shares)], shares, where="post", color="black", label="front so far")
    ax.set_ylabel("share of the last hypervolume")
