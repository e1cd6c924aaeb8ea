"""Sentences on what a run has found, how far to trust that, and what to do next."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jgpso.explanation import table, wording
from jgpso.explanation.model import Evidence, Model
from jgpso.explanation.progress import hypervolume_shares
from jgpso.explanation.subject import Subject
from jgpso.explanation.wording import counted, listed, number, percent

_ON = 0.005  # of a range: this near to a bound or a limit is on it
_NEGLIGIBLE = 1e-4  # an importance
_LATELY, _FEWEST = 0.25, 8  # the share of the run that is its end, and the evaluations from which it has one
_GAIN, _OF_ITSELF, _ROUNDING = 0.01, 0.1, 1e-6  # see `_is_worthwhile`
_MANY = 0.1  # of the evaluations
_GOOD, _UNSURE = 0.7, 0.4  # a quality, and a doubt
_SIGNIFICANT = 4  # standard deviations, among the many splits that are tried


def on_the_run(subject: Subject, model: Model | None, importance: pd.Series) -> list[str]:
    return [
        *_feasibility(subject),
        *_bounds(subject, importance),
        *_progress(subject, model),
        *_failures(subject),
        *_undetermined(subject),
    ]


def on_the_model(subject: Subject, evidence: Evidence, model: Model | None, varies: np.ndarray) -> list[str]:
    name, space = subject.title, subject.space
    if model is None:
        notes = [f"There is no model of {name}, and so there are no importances, because {evidence.lack}."]
    elif not model.is_usable:
        notes = [
            f"The model of {name} predicts nothing that luck could not: it explains {percent(model.quality)} of the "
            f"variance at {evidence.groups} separate places, so there are no importances. The function is too noisy or "
            "too rough for so few. More evaluations, spread over the bounds, would help."
        ]
    elif model.quality < _GOOD:
        notes = [
            f"The model of {name} is poor: it explains only {percent(model.quality)} of the variance. Take the "
            "importances and slices as hints. More evaluations, spread over the bounds, would help."
        ]
    elif model.doubt > _UNSURE:
        notes = [
            f"The model predicts {name} near the evaluations, but is unsure of much of the rest of the bounds. Take "
            "the importances as hints. More evaluations, spread over the bounds, would help."
        ]
    else:
        notes = []
    left_out = {
        "far outside the bounds": evidence.outside,
        "with values so much worse than the rest that they look like penalties": evidence.penalties,
        "close to others, for lack of room": evidence.crowded_out,
    }
    notes += [f"The model of {name} leaves out {counted(n, 'evaluation')} {why}." for why, n in left_out.items() if n]
    if model is None or not model.is_usable:
        return notes
    if unvaried := [space.columns[i] for i in np.flatnonzero(space.is_free & ~varies)]:
        notes.append(f"No two evaluations differ in {listed(unvaried)}, so an importance of 0 there means unknown.")
    if _are_tied(subject, evidence.used, varies):
        notes.append(
            "Some variables only changed together, as under an equality constraint. The importances and slices change "
            "one at a time, which the evaluations cannot vouch for."
        )
    if "bounds" not in subject.result:
        notes.append("This result records no bounds, so the range of the evaluations stands in for them.")
    return notes


def _feasibility(subject: Subject) -> Iterator[str]:
    result, count = subject.result, len(subject.xs)
    if subject.best is None:
        yield f"None of the {count} evaluations gave a value." if count else "There are no evaluations yet."
    elif result.get("maxcv", 0) > 0:
        yield (
            f"No feasible point was found: the nearest breaks a constraint by {result.maxcv:.3g}. Loosen the "
            "constraints, widen the bounds, or start from a feasible point."
        )
    elif not subject.is_front and len(rows := subject.rows_at(subject.best)):
        for name, limits in result.get("outcome_constraints", {}).items():
            seen = subject.outputs[name][~subject.failed]
            half_range = np.ptp(np.quantile(seen / 2, [0.1, 0.9]))
            for limit in (end for end in limits if end is not None):
                room = 2 * _ON * min(half_range, abs(limit) or np.inf)  # an output may span decades
                if abs(np.median(subject.outputs[name][rows] / 2) - limit / 2) <= room:
                    yield f"At the best point {name} is at its limit of {number(limit)}. A looser one may give more."


def _bounds(subject: Subject, importance: pd.Series) -> Iterator[str]:
    """A front is on a bound if all its points are. A variable with two values is always on one, which says nothing."""
    space, is_partial = subject.space, subject.is_front or subject.output != subject.objective
    if subject.best is None or "bounds" not in subject.result:
        return
    points = subject.result.x if subject.is_front else subject.best[None]
    has_inside = np.ones(len(space.columns), bool)
    has_inside[space.axes] = np.not_equal(space.grids, 2)
    found: dict[bool, list[str]] = {True: [], False: []}
    for word, ends in ("lower", space.low), ("upper", space.high):
        with np.errstate(all="ignore"):  # a point outside the bounds, on a log scale
            is_on = (np.abs(space.shares(points) - space.shares(ends)) <= _ON) & ~np.isnan(points)
        for i in np.flatnonzero(is_on.all(axis=0) & space.is_free & ~space.is_choice & has_inside):
            matters = is_partial or importance.get(space.columns[i], 1) > _NEGLIGIBLE
            found[bool(matters)].append(f"the {word} bound of {space.columns[i]} ({number(ends[i])})")
    what = "The whole front" if subject.is_front else "The best point"
    if found[True]:
        which = "that bound" if len(found[True]) == 1 else "those bounds"
        yield f"{what} lies on {listed(found[True])}. If you can, widen {which} and go on, with this run as known."
    if found[False]:
        yield f"{what} lies on {listed(found[False])}, but the model sees hardly any effect there."


def _progress(subject: Subject, model: Model | None) -> Iterator[str]:
    result, count = subject.result, len(subject.xs)
    if count < _FEWEST or not subject.feasible.any():
        return
    if result.get("message", "").startswith("Every point"):
        yield "Every point has been evaluated, so there is nothing more to find within these bounds."
        return
    before = count - (last := round(_LATELY * count))
    lately, go_on = f"in the last {last} evaluations", "More evaluations are likely to pay."
    if not subject.feasible[:before].any():
        yield f"The run is still improving: its first feasible value came {lately}. {go_on}"
    elif subject.is_front:
        gain = 1 - hypervolume_shares(result, np.array([before, count]))[0]
        if gain > _GAIN:
            yield f"The front is still improving: {percent(gain)} of its hypervolume came {lately}. {go_on}"
        else:
            yield f"The front has settled: its hypervolume grew by less than {percent(_GAIN)} {lately}."
    elif not subject.is_noisy or (model is not None and subject.output == subject.objective):
        # The best noisy value is a lucky one, so the model's values stand in.
        values, sign = (
            model.mean(subject.xs) if model and subject.is_noisy else result.funs,
            table.signs(result).item(),
        )
        values = np.where(subject.feasible, sign * values, np.nan)
        then, now = np.nanmin(values[:before]), np.nanmin(values)
        typical = 2 * np.median(values[subject.feasible][:_FEWEST] / 2)
        least = 2 * result.fun_sd if subject.is_noisy else 0
        if _is_worthwhile(float(then), float(now), float(typical), least):
            change = f"from {number(sign * then)} to {number(sign * now)}"
            yield f"The run is still improving: the best value went {change} {lately}. {go_on}"
        else:
            yield (
                f"The best value has {'hardly' if now < then else 'not'} changed {lately}. More of the same is "
                "unlikely to pay soon, though there may be a better optimum elsewhere."
            )


def _is_worthwhile(then: float, now: float, typical: float, least: float) -> bool:
    """A gain counts if it is a fair share of the whole way from a typical early value, or of the value itself."""
    gain, way = then / 2 - now / 2, typical / 2 - now / 2
    return gain > least / 2 and (gain > _GAIN * way or (gain > _OF_ITSELF * abs(then) / 2 and gain > _ROUNDING * way))


def _failures(subject: Subject) -> Iterator[str]:
    failed, count = int(subject.failed.sum()), len(subject.xs)
    if not failed:
        return
    sentence = f"{failed} of {counted(count, 'evaluation')} failed."
    if where := _where_they_fail(subject):
        yield f"{sentence} {where} Look at the failures there, or keep the search away with a bound or a constraint."
    else:
        yield sentence + " Look at the failures before you go on: they cost much of the budget." * (
            failed > _MANY * count
        )


def _where_they_fail(subject: Subject) -> str:
    """The one label or threshold that best tells failures from the rest, if that is more than chance."""
    failed, space, best, sentence = subject.failed, subject.space, float(_SIGNIFICANT), ""
    for i in np.flatnonzero(space.is_free) if not failed.all() else ():
        column, name = subject.xs[:, i], space.columns[i]
        if not len(seen := np.unique(column[failed & ~np.isnan(column)])):
            continue
        cuts = seen if space.is_choice[i] else np.unique(np.quantile(seen, np.linspace(0, 1, 11), method="nearest"))
        tests = (
            {"is": np.equal} if space.is_choice[i] else {"is at least": np.greater_equal, "is at most": np.less_equal}
        )
        for words, test in tests.items():
            inside = test(column, cuts[:, None])
            sizes, hits, rate = inside.sum(axis=1), inside @ failed.astype(int), failed.mean()
            scores = (hits - sizes * rate) / np.sqrt(rate * (1 - rate) * sizes * (1 - sizes / len(failed)) + 1e-9)
            if scores[k := int(np.argmax(scores * (hits >= 3)))] > best and hits[k] >= max(3, failed.sum() / 2):
                (cut,), best = wording.settings(space.variables[i], cuts[[k]], 4), scores[k]
                sentence = f"Where {name} {words} {cut}, {hits[k]} of {sizes[k]} did."
    return sentence


def _undetermined(subject: Subject) -> Iterator[str]:
    if subject.best is not None and "x_sd" in subject.result:
        unknown = np.isnan(subject.result.x_sd) & ~np.isnan(subject.best) & ~subject.space.is_discrete
        if names := [subject.space.columns[i] for i in np.flatnonzero(unknown & subject.space.is_free)]:
            yield (
                f"The fit has no standard deviation for {listed(names)}. Such a parameter lies on a bound, is not "
                "determined by the data, or needs more evaluations near the best point."
            )


def _are_tied(subject: Subject, used: np.ndarray, varies: np.ndarray) -> bool:
    """Whether the points lie in a plane, although they are enough to span the box."""
    space = subject.space
    xs = subject.xs[used][:, varies & ~space.is_choice & ~space.is_conditional]
    if not 1 < xs.shape[1] < len(xs) / 2:
        return False
    xs = xs / np.abs(xs).max(axis=0)
    return bool(np.linalg.eigvalsh(np.corrcoef(xs.T))[0] < 1e-6)
