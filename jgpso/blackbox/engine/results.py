"""The fields of a result, in the user's names and signs."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.blackbox.engine.best import Best
from jgpso.blackbox.engine.covariance import covariance
from jgpso.blackbox.engine.repeats import Repeats, outliers
from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space.specification import Specification
from jgpso.blackbox.space.variables import Choice

NOTHING_FINITE, INTERRUPTED, INFEASIBLE = 1, 2, 3
STOPPED = 99  # SciPy's status for a run that its callback ended

_UNRESOLVED, _ROUNDING = 1e-6, 1e-14  # of a range: the search's steps are too long for less; less still is 0


def assembled(spec: Specification, best: Best, told: Evaluations, batches: int) -> OptimizeResult:
    """A field that a problem has no use for is left out. The message is empty if there is a result."""
    space, outputs, found = spec.space, spec.outputs, len(best.xs) > 0
    xs, funs, deviations = best.xs.copy(), best.objectives * outputs.signs, best.deviations
    order = np.argsort(funs[:, 0], kind="stable")
    answer: dict[str, Any] = {"x": xs[order], "fun": funs[order], "fun_sd": deviations[order]}
    params: Any = [space.keywords(x) for x in answer["x"]]
    seen = told.values[:, : outputs.objectives]
    if outputs.objectives == 1:
        x = xs[0] if found else np.full(len(space.low), np.nan)
        fun, deviation = (funs.item(), deviations.item()) if found else (np.inf * outputs.signs.item(), np.inf)
        answer, params, seen = {"x": x, "fun": fun, "fun_sd": deviation}, params[0] if found else None, seen[:, 0]

    result = OptimizeResult(answer | _status(best, len(told.xs)))
    result.update(nfev=len(told.xs), nit=batches, xs=told.xs, funs=seen)
    if spec.noise is False:  # a stated deviation of 0 still has the field
        del result["fun_sd"]
    if space.names:
        result.update(names=list(space.names), params=params)
    result.update(bounds=dict(zip(space.names, space.variables, strict=True)) if space.names else list(space.variables))
    variables = zip(space.columns, space.variables, strict=True)
    if labels := {name: list(v.labels) for name, v in variables if isinstance(v, Choice)}:
        result.update(labels=labels)
    if not outputs.plain:
        result.update(objectives=dict(outputs.directions))
    if outputs.limits:
        result.update(outcome_constraints=dict(outputs.limits), outcomes=outputs.outcomes(told.values))
    if outputs.limits or spec.constraints:
        result.update(maxcv=float(best.violation), feasible=spec.scores(told)[:, -1] == 0)
    return result


def _status(best: Best, count: int) -> dict[str, Any]:
    if not len(best.xs):
        status, message = NOTHING_FINITE, f"No finite value was found in {count} evaluations."
    elif best.violation > 0:
        status = INFEASIBLE
        message = f"No feasible point was found in {count} evaluations; x breaks a constraint by {best.violation:.3g}."
    else:
        status, message = 0, ""
    return {"success": not status, "status": status, "message": message}


def of_known(spec: Specification, known: Evaluations) -> OptimizeResult:
    """With the fields that the run's own evaluations have. One that only guides is not `feasible`."""
    seen, feasible = known.values[:, : spec.outputs.objectives], spec.scores(known)[:, -1] == 0
    xs = spec.space.blanked(known.xs)
    fields = OptimizeResult(xs=xs, funs=seen[:, 0] if seen.shape[1] == 1 else seen, feasible=feasible)
    if spec.outputs.limits:
        fields.update(outcomes=spec.outputs.outcomes(known.values))
    return fields


def of_a_fit(spec: Specification, best: Best, candidates: Evaluations, deviations: bool) -> dict[str, Any]:
    """The residuals at the best point, and unless they are not worth their time, the parameters' deviations."""
    usable = candidates.only(candidates.has_residuals)
    at_best = usable.only(_are_at(usable.xs, best.xs[0]) if len(best.xs) else slice(0))
    fields: dict[str, Any] = {"residuals": None}
    if len(at_best.xs):
        residuals, gaps = at_best.residuals[0].copy(), at_best.gaps[0]
        fields["residuals"] = residuals if gaps is None else np.ma.array(residuals, mask=gaps.copy())
    if deviations:
        matrix = np.full((len(spec.space.low),) * 2, np.nan)
        if len(at_best.xs):
            matrix = covariance(spec, best.xs[0], at_best.residuals[0], usable.only(spec.can_guide(usable)))
        fields |= {"covariance": matrix, "x_sd": np.sqrt(np.diag(matrix))}
    return fields | ({"absolute_sigma": True} if spec.absolute_sigma else {})


def width_remark(spec: Specification, fit: OptimizeResult, x0: np.ndarray | None) -> str:
    """On bounds that are far too wide for a variable's size, unless the deviations show that the fit has converged."""
    space, cube = spec.space, spec.region.cube
    is_real = cube.is_free & ~cube.is_discrete & ~np.isnan(fit.x)
    sizes = np.abs(fit.x) if x0 is None else np.fmax(np.abs(fit.x), np.abs(x0))
    shares = sizes / 2 / np.where(is_real, cube.high / 2 - cube.low / 2, 1)
    too_wide = np.flatnonzero(is_real & ~cube.is_log & (shares > _ROUNDING) & (shares < _UNRESOLVED))
    if not len(too_wide) or not np.isnan(fit.x_sd[is_real]).any():
        return ""
    named = (f"{space.columns[i]} is {fit.x[i]:.4g} in ({space.low[i]:g}, {space.high[i]:g})" for i in too_wide)
    return (
        f"The fit may not have converged, since its bounds are too wide: {', '.join(named)}. Narrow them, or give a "
        "positive variable a log scale, as in Real(1e-3, 1e9, log=True)."
    )


def known_remark(best: Best, told: Evaluations) -> str:
    """A best point that this run has not evaluated rests on the word of an earlier one."""
    evaluated = {x.tobytes() for x in told.xs}
    if not (count := sum(x.tobytes() not in evaluated for x in best.xs)):
        return ""
    if best.objectives.shape[1] == 1:
        return "The best point is a known one, which was not evaluated again."
    return f"{count} of the {len(best.xs)} points of the front are known ones, which were not evaluated again."


def noise_remarks(spec: Specification, best: Best, told: Evaluations, repeats: Repeats) -> list[str]:
    """What `fun` and `fun_sd` do not show."""
    remarks, failed = [], spec.outputs.failed(told.values)
    if failed.any() and len(best.xs):
        at_x = np.any([_are_at(told.xs, x) for x in best.xs], axis=0)
        there = f", and {(failed & at_x).sum()} of the {at_x.sum()} at x" if (failed & at_x).any() else ""
        remarks.append(f"{failed.sum()} of {len(failed)} evaluations failed{there}.")
    if repeats.point is None or not len(best.xs):
        return remarks
    if repeats.mostly_failed and not _are_at(best.xs, repeats.point).any():
        count = repeats.failures + len(repeats.measured)
        remarks.append(f"Another point was chosen first, but failed in {repeats.failures} of its {count} repeats.")
    elif len(repeats.measured) > 1 and (odd := outliers(spec.outputs.standard(np.array(repeats.measured)))[:, 0]).any():
        remarks.append(f"fun leaves out {odd.sum()} of the {len(odd)} repeats, as outliers.")
    return remarks


def _are_at(xs: np.ndarray, x: np.ndarray) -> np.ndarray:
    return ((xs == x) | (np.isnan(xs) & np.isnan(x))).all(axis=1)
