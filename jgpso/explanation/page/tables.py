"""The page's tables, as text."""

from typing import NamedTuple

import numpy as np

from jgpso.blackbox.evaluations import are_at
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


class Table(NamedTuple):
    columns: list[Column]
    states: list[str]  # of each row


def best_outputs(subject: Subject) -> list[Entry]:
    result, entries = subject.result, {}
    if subject.best is None:
        return []
    row = np.argmax(are_at(subject.answers, subject.best))
    funs, deviations = (np.atleast_2d(result.get(field, result.fun))[row] for field in ("fun", "fun_sd"))
    for (name, way), value, deviation in zip(table.directions(result).items(), funs, deviations, strict=True):
        text = number(value) + f" ± {deviation:.2g}" * subject.is_noisy
        title = subject.title if name == subject.output else name
        entries[name] = Entry(title, text, "minimised" if way == "min" else "maximised")
    for name, limits in result.get("outcome_constraints", {}).items():
        mean = subject.mean_at(name, subject.best)
        if name in entries:
            entries[name] = entries[name]._replace(remark=f"{entries[name].remark}; {_verdict(subject, mean, limits)}")
        elif np.isfinite(mean):
            entries[name] = Entry(name, number(mean), _verdict(subject, mean, limits))
    return list(entries.values())


def _verdict(subject: Subject, mean: float, limits: tuple[float | None, float | None]) -> str:
    """Under noise, a point can count as feasible although its mean lies a little beyond a limit."""
    if not (words := wording.limits(*limits)):
        return "only recorded"
    if table.meets(np.asarray(mean), limits):
        return f"{words}: met"
    return f"{words}: {'not met' if subject.result.maxcv > 0 else 'met within the noise'}"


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


def evaluations(subject: Subject) -> Table:
    is_best = np.zeros(len(subject.xs), bool)
    for x in () if subject.result.get("maxcv", 0) > 0 else subject.answers:
        is_best[subject.rows_at(x)] = True
    chosen = "front" if subject.is_front else "best"
    states = np.select([subject.failed, is_best, subject.infeasible], ["failed", chosen, "infeasible"], "").tolist()
    numbers, *columns = _columns(subject, subject.numbers, subject.xs, subject.outputs)
    return Table([numbers, Column("state", states, is_text=True), *columns], states)


def front(subject: Subject) -> Table:
    """The objectives are those of the result, so under noise they are estimates, as the dots are."""
    result, xs = subject.result, subject.answers
    outputs = dict(zip(table.directions(result), result.fun.T, strict=True))
    outputs |= {
        name: np.array([subject.mean_at(name, x) for x in xs]) for name in subject.outputs if name not in outputs
    }
    return Table(_columns(subject, subject.answer_numbers, xs, outputs), [""] * len(xs))


def _columns(subject: Subject, numbers: list[str], xs: np.ndarray, outputs: dict[str, np.ndarray]) -> list[Column]:
    """The outputs come before the variables, which may be many."""
    space, columns = subject.space, [Column("#" if subject.is_in_order else "row", numbers, is_text=True)]
    for name, values in outputs.items():
        cells = [number(value) if np.isfinite(value) else "" for value in values.tolist()]
        columns.append(
            Column(subject.title if name == subject.output else name, cells, keys=[*map(repr, values.tolist())])
        )
    for i, (name, variable) in enumerate(zip(space.columns, space.variables, strict=True)):
        columns.append(Column(name, wording.settings(variable, xs[:, i]), bool(space.is_choice[i])))
    return columns
