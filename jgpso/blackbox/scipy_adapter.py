"""jgpso as a custom method of `scipy.optimize.minimize` and `minimize_scalar`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from jgpso.blackbox.engine.results import STOPPED
from jgpso.blackbox.minimize import minimize
from jgpso.blackbox.space.box import Space
from jgpso.support import checks

_OPTIONS = set(inspect.signature(minimize).parameters) - {"f", "budget"}
_UNUSED = {"jac", "hess", "hessp", "bracket"}


def scipy_method(
    fun: Callable[..., Any],
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxfev: int | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """jgpso as the `method` of SciPy's `minimize` or `minimize_scalar`, which pass it these arguments.

    Args:
        fun, args: The function, and more arguments for it. Derivatives are not used.
        x0: A point to evaluate first. One outside the bounds or off a grid is moved, with a warning.
        bounds: Needed, and finite.
        constraints: In SciPy's forms. The function is never called where one is broken.
        callback: In either of SciPy's forms. A `StopIteration` from it gives `success=False`.
        maxfev: The budget; by default 100 for each variable.
        disp: Whether to show a progress bar.
        **options: Keywords of `jgpso.minimize`, such as `seed`. Others are ignored with a warning, as in SciPy.

    Example:
        >>> scipy.optimize.minimize(f, [0, 0], bounds=[(-2, 2)] * 2, method=jgpso.scipy_method, options={"maxfev": 50})
    """
    if bounds is None:
        raise ValueError("bounds must be given, because jgpso searches a box; got None")
    if ignored := [key for key, value in options.items() if value is not None and key not in _OPTIONS | _UNUSED]:
        warnings.warn(f"jgpso ignores these options: {', '.join(ignored)}", OptimizeWarning, stacklevel=3)
    scalar = x0 is None and "bracket" in options  # which only `minimize_scalar` passes, and always does
    if scalar:
        fun, bounds = _of_one_number(fun), [bounds]
    elif isinstance(bounds, Bounds) and x0 is not None and np.size(bounds.lb) == np.size(bounds.ub) == 1:
        bounds = Bounds(np.resize(bounds.lb, np.size(x0)), np.resize(bounds.ub, np.size(x0)))
    space = Space(bounds)
    budget = 100 * len(space.low) if maxfev is None else checks.whole("maxfev", maxfev)
    chosen: dict[str, Any] = {"progress": disp} | {key: value for key, value in options.items() if key in _OPTIONS}
    chosen |= {"args": args, "x0": _clipped(space, x0), "constraints": constraints}
    result = minimize(fun, bounds, budget, callback=callback and _adapted(callback), **chosen)
    result.success &= result.status != STOPPED
    if scalar:
        result.x = result.x[..., 0][()]
    return result


def _of_one_number(fun: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, *args: fun(x[0], *args)


def _clipped(space: Space, x0: Any) -> Any:
    """`basinhopping` steps to anywhere. What is no vector of the right size is left for `minimize` to refuse."""
    if np.shape(x0) != space.low.shape:
        return x0
    inside = space.nearest(np.asarray(x0, float))
    if np.any((x0 < space.low) | (x0 > space.high)):
        warnings.warn(f"x0 {x0} is outside the bounds; it was clipped to {inside}", OptimizeWarning, stacklevel=4)
    elif not np.array_equal(x0, inside, equal_nan=True):
        warnings.warn(f"x0 {x0} is off a variable's grid; it was rounded to {inside}", OptimizeWarning, stacklevel=4)
    return inside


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
