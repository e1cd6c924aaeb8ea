"""The fields of a result, in the user's names and signs."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.blackbox.engine.best import Best
from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space.specification import Specification
from jgpso.blackbox.space.variables import Choice

NOTHING_FINITE, INTERRUPTED, INFEASIBLE = 1, 2, 3
STOPPED = 99  # SciPy's status for a run that its callback ended


def assembled(spec: Specification, best: Best, told: Evaluations, batches: int, ending: str) -> OptimizeResult:
    """A field that a problem has no use for is left out."""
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

    result = OptimizeResult(answer | _status(best, len(told.xs), ending))
    result.update(nfev=len(told.xs), nit=batches, xs=told.xs, funs=seen)
    if spec.noise is False:  # a stated deviation of 0 still has the field
        del result["fun_sd"]
    if space.names:
        result.update(names=list(space.names), params=params)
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


def _status(best: Best, count: int, ending: str) -> dict[str, Any]:
    if not len(best.xs):
        status, message = NOTHING_FINITE, f"No finite value was found in {count} evaluations."
    elif best.violation > 0:
        status = INFEASIBLE
        message = f"No feasible point was found in {count} evaluations; x breaks a constraint by {best.violation:.3g}."
    else:
        status, message = 0, ending
    return {"success": not status, "status": status, "message": message}
