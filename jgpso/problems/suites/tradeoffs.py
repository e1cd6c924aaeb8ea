"""Problems with several objectives: ZDT (Zitzler, Deb and Thiele) and DTLZ (Deb, Thiele, Laumanns and Zitzler).

The first m - 1 variables give a point's position along the front, and the others its distance g from it. A surface
is a function of those two. It takes rows in JAX or NumPy, so that it also gives the best front, at g = 0.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jgpso.problems.problem import Problem
from jgpso.support import checks
from jgpso.support.limits import MAX_OBJECTIVES

_FRONT_POINTS = 1000


class _Recipe(NamedTuple):
    surface: Callable[[Any, Any, Any], Any]  # of the array module, positions (N, m - 1) and distances (N, 1)
    distance: Callable[[Array], Array]
    bias: int = 1  # a power of the positions, which crowds points at one end of the front


def _convex(xp: Any, f1: Any, g: Any) -> Any:
    return xp.hstack([f1, (1 + g) - xp.sqrt(f1 * (1 + g))])


def _concave(xp: Any, f1: Any, g: Any) -> Any:
    return xp.hstack([f1, (1 + g) - f1**2 / (1 + g)])


def _broken(xp: Any, f1: Any, g: Any) -> Any:
    return xp.hstack([f1, (1 + g) - xp.sqrt(f1 * (1 + g)) - f1 * xp.sin(10 * xp.pi * f1)])


def _uneven(xp: Any, x: Any, g: Any) -> Any:
    return _concave(xp, 1 - xp.exp(-4 * x) * xp.sin(6 * xp.pi * x) ** 6, g)


def _nested(xp: Any, kept: Any, turned: Any) -> Any:
    """Objective m - i is the product of the first i of `kept` and the next of `turned`."""
    ones = xp.ones_like(kept[:, :1])
    return (xp.cumprod(xp.hstack([ones, kept]), axis=1) * xp.hstack([turned, ones]))[:, ::-1]


def _plane(xp: Any, x: Any, g: Any) -> Any:
    return (1 + g) / 2 * _nested(xp, x, 1 - x)


def _sphere(xp: Any, x: Any, g: Any) -> Any:
    return (1 + g) * _nested(xp, xp.cos(xp.pi / 2 * x), xp.sin(xp.pi / 2 * x))


def _arc(xp: Any, x: Any, g: Any) -> Any:
    return _sphere(xp, xp.hstack([x[:, :1], (1 + 2 * g * x[:, 1:]) / (2 + 2 * g)]), g)


def _patches(xp: Any, x: Any, g: Any) -> Any:
    dents = xp.sum(x * (1 + xp.sin(3 * xp.pi * x)), axis=1, keepdims=True)
    return xp.hstack([x, (2 + g) * (x.shape[1] + 1) - dents])


def _linear(y: Array) -> Array:
    return 9 * jnp.mean(y)


def _bowl(y: Array) -> Array:
    return jnp.sum((y - 0.5) ** 2)


def _rippled(y: Array) -> Array:
    return 100 * jnp.sum(1 + (y - 0.5) ** 2 - jnp.cos(20 * jnp.pi * (y - 0.5)))


ZDT = {
    1: _Recipe(_convex, _linear),
    2: _Recipe(_concave, _linear),
    3: _Recipe(_broken, _linear),
    4: _Recipe(_convex, lambda y: jnp.sum(10 + y**2 - 10 * jnp.cos(4 * jnp.pi * y))),
    6: _Recipe(_uneven, lambda y: 9 * jnp.mean(y) ** 0.25),
}
DTLZ = {
    1: _Recipe(_plane, _rippled),
    2: _Recipe(_sphere, _bowl),
    3: _Recipe(_sphere, _rippled),
    4: _Recipe(_sphere, _bowl, bias=100),
    5: _Recipe(_arc, _bowl),
    6: _Recipe(_arc, lambda y: jnp.sum(y**0.1)),
    7: _Recipe(_patches, _linear),
}
_RECIPES = (*ZDT.values(), *DTLZ.values())


def zdt(function: int, dim: int = 10) -> Problem:
    """ZDT's `function` 1, 2, 3, 4 or 6, with two objectives of `dim` variables.

    The box is the unit cube, but for ZDT4, whose variables after the first run from -5 to 5. `optimum` is rows of
    points on the best front.
    """
    if checks.whole("function", function) not in ZDT:
        raise ValueError(f"function must be one of {', '.join(map(str, ZDT))} for ZDT; got {function}")
    others = checks.whole("dim", dim, 2) - 1
    low, high = (-5, 5) if function == 4 else (0, 1)
    return _problem(ZDT[int(function)], [0, *[low] * others], [1, *[high] * others], 2)


def dtlz(function: int, dim: int = 10, objectives: int = 3) -> Problem:
    """A `function` of DTLZ, from 1 to 7, on the unit cube, with 2 to 6 `objectives` and a `dim` of at least as many.

    `optimum` is rows of points on the best front; or None for DTLZ5 and 6 beyond three objectives, where it is unknown.
    """
    recipe = DTLZ[checks.whole("function", function, 1, len(DTLZ))]
    objectives = checks.whole("objectives", objectives, 2, MAX_OBJECTIVES)
    dim = checks.whole("dim", dim, objectives)
    return _problem(recipe, [0] * dim, [1] * dim, objectives)


def _problem(recipe: _Recipe, lower: list[int], upper: list[int], objectives: int) -> Problem:
    f = jax.tree_util.Partial(_with_objectives(objectives), np.int32(_RECIPES.index(recipe)))
    front = None if recipe.surface is _arc and objectives > 3 else _best_front(recipe.surface, objectives)
    return Problem(f, lower, upper, front, objectives=objectives)


@functools.cache
def _with_objectives(objectives: int) -> Callable[[Array, Array], Array]:
    """The recipe is data, so that one compilation serves all problems of one shape."""

    def value(which: Array, x: Array) -> Array:
        positions, rest = x[None, : objectives - 1], x[objectives - 1 :]

        def by(recipe: _Recipe) -> Array:
            if objectives > 2 and recipe in ZDT.values():
                return jnp.zeros(objectives)
            return recipe.surface(jnp, positions**recipe.bias, recipe.distance(rest).reshape(1, 1))[0]

        return jax.lax.switch(which, [functools.partial(by, recipe) for recipe in _RECIPES])

    return value


@functools.cache
def _best_front(surface: Callable[[Any, Any, Any], Any], objectives: int) -> np.ndarray:
    """The non-dominated images of a grid of positions, repeated up to one length for all problems."""
    axis = np.quantile(_efficient(surface), np.linspace(0, 1, round(_FRONT_POINTS ** (1 / (objectives - 1)))))
    grid = np.stack(np.meshgrid(*[axis] * (objectives - 1)), axis=-1).reshape(-1, objectives - 1)
    values = np.unique(surface(np, grid, np.zeros((len(grid), 1))).round(12), axis=0)
    alone = (values[:, None] <= values[None]).all(axis=-1).sum(axis=0) == 1
    return np.resize(values[alone], (len(grid), objectives))


def _efficient(surface: Callable[[Any, Any, Any], Any]) -> np.ndarray:
    """The positions along one axis that are not dominated. A coarse grid of all would miss the pieces of a front."""
    positions = np.linspace(0, 1, 10 * _FRONT_POINTS + 1)
    first, second = surface(np, positions[:, None], np.zeros((len(positions), 1))).T
    order = np.lexsort((second, first))
    return positions[order][second[order] <= np.minimum.accumulate(second[order])]
