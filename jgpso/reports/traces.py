"""What a trace recorded, against evaluations."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes

from jgpso.recommend.tracing import Trace
from jgpso.reports.figures import styles
from jgpso.support import checks
from jgpso.support.warning import warn

_COLUMNS, _MOST_PANELS, _MOST_LINES = 4, 24, 100
_WIDE_RANGE = 100  # the ratio from which a logarithmic axis shows more
_PICK = "Pick some with traced._replace(records=...)"


def plot_records(
    traced: Trace | Mapping[str, Trace], *, log: bool | None = None, axes: Axes | Sequence[Axes] | None = None
) -> Any:
    """Draw what `record` returned against evaluations, a panel to each leaf, and return the figure.

    A number is drawn as its median over the repeats, in the band between its quartiles. An array is drawn as the
    median of each entry.

    Args:
        traced: from `jgpso.trace` with `record`; or a dict of such traces by label, to compare them.
        log: whether the vertical axes are logarithmic. By default those are whose values are positive and far apart.
        axes: one for each leaf, in place of a new figure.

    Example:
        >>> def record(state):
        ...     return {"best": state.best_value, "spread": state.search.particles.x.std(axis=0)}
        >>> problem, key = jgpso.problems.ackley(dim=2), jax.random.key(0)
        >>> figure = jgpso.plot_records(jgpso.trace("SPSO", problem, key, 500, repeats=5, record=record))
    """
    given: dict[str, Any] = dict(traced) if isinstance(traced, Mapping) and traced else {"": traced}
    log = None if log is None else checks.flag("log", log)
    quantities = {label: _quantities(f"traced[{label!r}]" if label else "traced", one) for label, one in given.items()}
    names = list(dict.fromkeys(name for each in quantities.values() for name in each))
    if len(names) > _MOST_PANELS:
        raise ValueError(f"traced must have at most {_MOST_PANELS} leaves of records; got {len(names)}. {_PICK}")
    drawn, style = panels(axes, len(names), size=(4.2, 3.2)), styles(given)
    for panel, name in zip(drawn, names, strict=True):
        held = {label: each[name] for label, each in quantities.items() if name in each}
        shown = [_draw(panel, np.asarray(given[label].evaluations), held[label], style[label]) for label in held]
        _scale(panel, np.concatenate([each.ravel() for each in shown]), name, log)
        panel.set_xlabel("evaluations")
        panel.set_ylabel(name, parse_math=False)
        panel.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if list(given) != [""]:
        legend = drawn[0].legend([pyplot.Line2D([], [], **each) for each in style.values()], map(str, given))
        pyplot.setp(legend.get_texts(), parse_math=False, fontsize=8)
    return drawn[0].figure


def panels(axes: Any, count: int, size: tuple[float, float]) -> list[Axes]:
    """The user's axes, or those of a new figure."""
    if axes is None:
        rows, columns = math.ceil(count / _COLUMNS), min(count, _COLUMNS)
        figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        return [figure.add_subplot(rows, columns, 1 + i) for i in range(count)]
    given = list(np.ravel(axes))
    if len(given) != count or not all(isinstance(each, Axes) for each in given):
        raise ValueError(f"axes must be {count} of Matplotlib's Axes, one for each panel; got {axes!r}")
    return given


def checked_trace(name: str, traced: Any) -> Trace:
    if not isinstance(traced, Trace):
        raise TypeError(f"{name} must come from jgpso.trace; got {type(traced).__name__}")
    if traced.xs.ndim != 3:
        remedy = "pick one with jax.tree.map(lambda leaf: leaf[i], traced)"
        raise ValueError(f"{name} must be one trace; got {len(traced.xs)} from a vmap: {remedy}")
    return traced


def _quantities(what: str, traced: Any) -> dict[str, np.ndarray]:
    """Each leaf by its name, as (repeats, steps, entries)."""
    found = {}
    for path, leaf in jax.tree.leaves_with_path(checked_trace(what, traced).records):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "record"
        entries = math.prod(leaf.shape[2:])
        real = any(jax.dtypes.issubdtype(leaf.dtype, each) for each in (np.bool_, np.integer, np.floating))
        if not real or entries > _MOST_LINES:
            expected = f"at most {_MOST_LINES} real numbers a step in each leaf"
            raise ValueError(f"{what} must have {expected}; {name} has {entries} of {leaf.dtype}. {_PICK}")
        found[name] = np.asarray(leaf, float).reshape(*leaf.shape[:2], entries)
    if not found:
        raise ValueError(f"{what} has no records; trace with one, such as record=lambda state: state.best_value")
    if missing := {name: count for name, values in found.items() if (count := np.isnan(values).sum())}:
        warn(f"{sum(missing.values())} recorded values are NaN, and are left out of {', '.join(missing)}")
    return found


def _draw(panel: Axes, evaluations: np.ndarray, values: np.ndarray, style: dict[str, Any]) -> np.ndarray:
    """Returns the heights that it drew. Where a quartile is infinite, its line has a gap."""
    low, median, high = quartiles = _quartiles(values)
    if values.shape[2] > 1:
        thin: dict[str, Any] = style | {"marker": None, "linewidth": 0.7}
        panel.plot(evaluations, median, **thin)
        return median
    panel.fill_between(evaluations, low[:, 0], high[:, 0], color=style["color"], alpha=0.13, linewidth=0)
    panel.plot(evaluations, median, markevery=max(1, len(evaluations) // 10), **style)
    return quartiles


def _quartiles(values: np.ndarray) -> np.ndarray:
    """NumPy's own turn +inf, the best value of a run that has none yet, into NaN and a warning."""
    ordered, last = np.sort(values, axis=0), np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    places = np.reshape([0.25, 0.5, 0.75], (3, 1, 1)) * last
    below, above = (np.take_along_axis(ordered, end(places).astype(int), axis=0) for end in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, (1 - places % 1) * below + places % 1 * above)


def _scale(panel: Axes, heights: np.ndarray, name: str, log: bool | None) -> None:
    finite = heights[np.isfinite(heights)]
    if log is None:
        log = bool(finite.size and finite.max() > _WIDE_RANGE * finite.min() > 0)
    elif log and (hidden := (finite <= 0).sum()):
        warn(f"{hidden} heights of {name} are not positive, so a logarithmic axis cannot show them")
    if log and (finite > 0).any():
        panel.set_yscale("log", nonpositive="mask")
