"""The page's tables, as text."""

from typing import NamedTuple

import numpy as np

from jgpso.explanation import table, wording
from jgpso.explanation.subject import Subject
from jgpso.explanation.wording import number

_DIGITS = 8  # of the best point, which people copy


class Entry(NamedTuple):
    name: str
    value: str
    remark: str


class Column(NamedTuple):
    name: str
    cells: list[str]
    is_text: bool = False
    keys: list[str] | None = None  # to sort by, where the cells have too few digits


def best_outputs(subject: Subject) -> list[Entry]:
    result, entries = subject.result, {}
    if subject.best is None:
        return []
    row = np.argmax([np.array_equal(x, subject.best, equal_nan=True) for x in np.atleast_2d(result.x)])
    funs, deviations = (np.atleast_2d(result.get(field, result.fun))[row] for field in ("fun", "fun_sd"))
    for (name, way), value, deviation in zip(table.directions(result).items(), funs, deviations, strict=True):
        text = number(value) + f" ± {deviation:.2g}" * subject.is_noisy
        title = subject.title if name == subject.output else name
        entries[name] = Entry(title, text, "minimised" if way == "min" else "maximised")
    rows = subject.rows_at(subject.best)
    for name, limits in result.get("outcome_constraints", {}).items():
        if name in entries:
            entries[name] = entries[name]._replace(remark=f"{entries[name].remark}, {wording.limits(*limits)}")
        elif len(rows):
            mean = np.sum(subject.outputs[name][rows] / len(rows))
            entries[name] = Entry(name, number(mean), f"must be {wording.limits(*limits)}")
    return list(entries.values())


def best_variables(subject: Subject, order: list[int]) -> list[Entry]:
    if subject.best is None:
        return []
    space, deviations = subject.space, subject.result.get("x_sd", np.full(len(subject.best), np.nan))
    entries = []
    for i in order:
        (text,) = wording.settings(space.variables[i], subject.best[[i]], _DIGITS)
        text += f" ± {deviations[i]:.2g}" if deviations[i] > 0 else ""
        entries.append(Entry(space.columns[i], text or "inactive", wording.extent(space.variables[i])))
    return entries


def evaluations(subject: Subject) -> tuple[list[Column], list[str]]:
    """The outputs come before the variables, which may be many. Also each row's state."""
    space, is_best = subject.space, np.zeros(len(subject.xs), bool)
    for x in np.atleast_2d(subject.result.x) if subject.best is not None else ():
        is_best[subject.rows_at(x)] = True
    chosen = "front" if subject.is_front else "best"
    is_best &= not subject.result.get("maxcv", 0) > 0
    states = np.select([subject.failed, is_best, subject.infeasible], ["failed", chosen, "infeasible"], "").tolist()
    columns = [Column("#", [str(i + 1) for i in range(len(states))]), Column("state", states, is_text=True)]
    for name, values in subject.outputs.items():
        cells = [number(value) if np.isfinite(value) else "" for value in values.tolist()]
        columns.append(
            Column(subject.title if name == subject.output else name, cells, keys=[*map(repr, values.tolist())])
        )
    for i, (name, variable) in enumerate(zip(space.columns, space.variables, strict=True)):
        columns.append(Column(name, wording.settings(variable, subject.xs[:, i]), bool(space.is_choice[i])))
    return columns, states
