"""Ackley, Griewank, Rastrigin and Rosenbrock. The default bounds are the paper's.

Their optimum is at or near the centre of the box, which flatters some methods. `shift=True` moves it to a point of the
middle 80% of the box that depends on `dim` alone. If a shift takes it out of the box, `optimum` is unknown: None, or
NaN where the shift is traced.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jgpso.problems.layout import array_module
from jgpso.problems.problem import Problem
from jgpso.problems.suites import formulas
from jgpso.support import checks

_FORMULAS = (formulas.ackley, formulas.griewank, formulas.rastrigin, formulas.rosenbrock)


def ackley(dim: int = 10, bound: float = 5.0, shift: Any = False) -> Problem:
    """Ackley's function of `dim` variables within ±`bound`, with the constants 20, 0.2 and 2π.

    `shift` moves the minimum of 0: by a vector, which may be traced, or with `True` to a fixed point off the centre.
    """
    return _classic(formulas.ackley, dim, bound, shift)


def griewank(dim: int = 10, bound: float = 600.0, shift: Any = False) -> Problem:
    """Griewank's function of `dim` variables within ±`bound`, with the constant 4000.

    `shift` moves the minimum of 0: by a vector, which may be traced, or with `True` to a fixed point off the centre.
    """
    return _classic(formulas.griewank, dim, bound, shift)


def rastrigin(dim: int = 10, bound: float = 5.0, shift: Any = False) -> Problem:
    """Rastrigin's function of `dim` variables within ±`bound`, with the constant 10.

    `shift` moves the minimum of 0: by a vector, which may be traced, or with `True` to a fixed point off the centre.
    """
    return _classic(formulas.rastrigin, dim, bound, shift)


def rosenbrock(dim: int = 10, bound: float = 5.0, shift: Any = False) -> Problem:
    """Rosenbrock's function of `dim` variables within ±`bound`: the plain sum over neighbouring coordinates.

    `shift` moves the minimum of 0: by a vector, which may be traced, or with `True` to a fixed point off the centre.
    """
    return _classic(formulas.rosenbrock, checks.whole("dim", dim, 2), bound, shift, minimiser=1.0)


def _classic(formula: Callable[[Array], Array], dim: int, bound: float, shift: Any, minimiser: float = 0.0) -> Problem:
    dim, bound = checks.whole("dim", dim), checks.number("bound", bound, low=0)
    offset = _offset(shift, dim, bound, minimiser)
    f = jax.tree_util.Partial(_shifted, np.int32(_FORMULAS.index(formula)), offset)
    xp = array_module(offset, bound)
    reachable = xp.abs(offset + minimiser).max() <= bound
    optimum = jnp.where(reachable, 0, jnp.nan) if xp is jnp else 0.0 if reachable else None
    return Problem(f, xp.full(dim, -bound), xp.full(dim, bound), optimum)


def _offset(shift: Any, dim: int, bound: float, minimiser: float) -> Any:
    if shift is None or shift is False:
        return np.zeros(dim)
    if shift is True:
        # Multiples of the golden ratio spread evenly and, unlike a generator's stream, never change.
        fractions = np.arange(1, dim + 1) * (np.sqrt(5) - 1) / 2 % 1
        return 0.8 * bound * (2 * fractions - 1) - minimiser
    xp = array_module(shift)
    if xp.asarray(shift, object if xp is np else None).shape != (dim,):
        raise ValueError(f"shift must be true, false or {dim} numbers; got {shift!r}")
    if xp is jnp:
        return jnp.asarray(shift, float)
    return np.array([checks.number(f"shift[{i}]", entry) for i, entry in enumerate(shift)])


def _shifted(which: Array, offset: Array, x: Array) -> Array:
    """The formula is data, so that one compilation serves all four."""
    return jax.lax.switch(which, _FORMULAS, x - jnp.asarray(offset, x.dtype))
