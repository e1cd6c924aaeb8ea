"""A picture of the model in a two-dimensional state: the paper's Figure 1."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from jgpso import loop
from jgpso.algorithms.base import Algorithm
from jgpso.problems import Problem
from jgpso.recommend.best import State

_GRID = 80
_MARKS: dict[str, dict[str, Any]] = {
    "particles": {"marker": "o", "s": 22, "c": "white"},
    "optimum": {"marker": "*", "s": 230, "c": "gold"},
    "best point": {"marker": "s", "s": 34, "c": "black", "edgecolors": "white"},
    "proposed point": {"marker": "^", "s": 60, "c": "tomato"},
}


def plot_belief(
    algorithm: Algorithm | str,
    problem: Problem,
    state: State,
    *,
    optimum: Sequence[float] | None = None,
    axes: Sequence[Axes] | None = None,
) -> Any:
    """Draw the model's mean, variance and acquisition on three `axes`, or in a new figure, and return the figure.

    It marks the particles, the best point, the point that it proposes and, if given, the `optimum`'s position.
    """
    if problem.dim != 2:
        raise ValueError(f"problem must have 2 dimensions to be drawn; got {problem.dim}")
    if problem.kind.objectives > 1:
        raise ValueError(f"problem must have one objective to be drawn; got {problem.kind.objectives}")
    held = loop.belief(algorithm, problem, state)
    if axes is None:
        axes = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")[1]
    grid = np.stack(np.meshgrid(*np.linspace(problem.lower, problem.upper, _GRID).T), axis=-1)
    fields = {"mean": held.mean, "variance": lambda x: held.deviation(x) ** 2, "acquisition": held.acquisition}
    marked = {
        "particles": held.particles,
        "optimum": optimum,
        "best point": state.best_x,
        "proposed point": held.proposal,
    }
    for panel, (title, field) in zip(axes, fields.items(), strict=True):
        heights = np.reshape(jax.jit(jax.vmap(field))(grid.reshape(-1, 2)), (_GRID, _GRID))
        panel.figure.colorbar(panel.contourf(grid[..., 0], grid[..., 1], heights, 16, cmap="cividis"), ax=panel)
        for label, points in marked.items():
            if points is not None:
                style: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.7, "clip_on": False} | _MARKS[label]
                panel.scatter(*np.atleast_2d(points).T, label=label, **style)
        panel.set_title(title)
    axes[1].legend(fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False)
    return axes[0].figure
