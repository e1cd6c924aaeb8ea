"""jgpso as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from jgpso import checks
from jgpso.blackbox.driver import STOPPED, minimize

_OPTIONS = ("seed", "algorithm", "known", "target", "progress", "on_error", "workers", "checkpoint")
_DERIVATIVES = ("jac", "hess", "hessp")


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxfev: int | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Pass this as `method=`. It needs finite `bounds`, refuses `constraints`, and uses no derivatives.

    The options are `maxfev` (by default 100 for each variable), `disp`, and `minimize`'s `seed`, `algorithm`, `known`,
    `target`, `progress`, `on_error`, `workers` and `checkpoint`. Others are ignored with a warning, as in SciPy.
    """
    if bounds is None:
        raise ValueError("bounds must be given, because jgpso searches a box; got None")
    if constraints is not None and not (isinstance(constraints, list | tuple) and not constraints):
        raise ValueError(f"constraints cannot be honoured, only bounds; got {constraints!r}")
    if ignored := [key for key, value in options.items() if value is not None and key not in _OPTIONS + _DERIVATIVES]:
        warnings.warn(f"jgpso ignores these options: {', '.join(ignored)}", OptimizeWarning, stacklevel=3)
    if isinstance(bounds, Bounds) and np.size(bounds.lb) == np.size(bounds.ub) == 1:
        bounds = Bounds(np.resize(bounds.lb, np.size(x0)), np.resize(bounds.ub, np.size(x0)))
    budget = 100 * np.size(x0) if maxfev is None else checks.whole("maxfev", maxfev)
    chosen: dict[str, Any] = {"progress": disp} | {key: value for key, value in options.items() if key in _OPTIONS}
    result = minimize(fun, bounds, budget, args=args, x0=x0, callback=callback and _adapted(callback), **chosen)
    result.success &= result.status != STOPPED
    return result


def _adapted(callback: Callable[..., Any]) -> Callable[[OptimizeResult], None]:
    """SciPy tells its two kinds of callback apart by the parameter's name, and stops only on `StopIteration`."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in without a signature
        wants_result = False

    def adapted(result: OptimizeResult) -> None:
        if wants_result:
            callback(intermediate_result=result)
        else:
            callback(result.x)

    return adapted
