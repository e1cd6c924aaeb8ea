"""Many problems as one, for `vmap`."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jgpso.problems.layout import Fixed
from jgpso.problems.problem import Function, Problem
from jgpso.problems.switch import narrowed
from jgpso.support.trees import is_numeric
from jgpso.support.warning import warn


def stack(problems: Iterable[Problem]) -> Problem:
    """Several `problems` of one dimension and kind as one, with a leading axis for `vmap`.

    Their functions, bounds and optima may differ. `optimum`, `lower` and `upper` get that axis too. Under `vmap` each
    point goes through every formula in the stack, so a stack of one function's instances is the quickest.

    Example:
        >>> instances = jgpso.problems.stack([jgpso.problems.bbob(8, 5, instance) for instance in range(1, 16)])
        >>> runs = jax.vmap(lambda problem: jgpso.run("SPSO", problem, jax.random.key(0), budget=500))(instances)
        >>> (runs.best_value[:, 0] - instances.optimum).shape
        (15,)
    """
    given = narrowed(_checked(problems))
    functions, boxes = _alike([problem.f for problem in given]), [problem.box for problem in given]
    optima, truths = _of_all("optimum", given), _of_all("truth", given)
    if optima and np.ndim(optima[0]):
        # Fronts may differ in length, and a repeated point changes no score.
        optima = [front[np.arange(max(map(len, optima))) % len(front)] for front in optima]
    parts = {"f": functions, "_box": boxes, "optimum": optima, "truth": truths and _alike(truths)}
    stacked = copy.copy(given[0])
    vars(stacked).update({name: part and jax.tree.map(_stacked, *part) for name, part in parts.items()})
    return stacked


def _checked(problems: Any) -> list[Problem]:
    given = list(problems) if isinstance(problems, Iterable) else []
    if not given:
        raise ValueError(f"problems must be a list of at least one jgpso.Problem; got {problems!r}")
    for i, problem in enumerate(given):
        if not isinstance(problem, Problem):
            raise TypeError(f"problems[{i}] must be a jgpso.Problem; got {problem!r}")
        problem.check_single()
        for name, first, own in zip(("dim", "kind", "variables"), _shape(given[0]), _shape(problem), strict=True):
            if own != first:
                raise ValueError(f"problems[{i}] must have the {name} of problems[0], {first}; got {own}")
    return given


def _shape(problem: Problem) -> tuple[Any, ...]:
    return problem.dim, problem.kind, jax.tree.structure(problem._layout)


def _of_all(name: str, problems: Sequence[Problem]) -> list[Any] | None:
    held = [getattr(problem, name) for problem in problems]
    lacking = sum(each is None for each in held)
    if 0 < lacking < len(held):
        warn(f"the stack has no {name}, because {lacking} of its {len(held)} problems have none")
    return None if lacking else held


def _alike(functions: list[Function]) -> list[Function]:
    """Each as a tree of one structure: it holds a function of every structure, and says which is its own."""
    frozen = [jax.tree.map(_frozen, function) for function in functions]
    forms = [(jax.tree.structure(each), tuple(map(np.shape, jax.tree.leaves(each)))) for each in frozen]
    examples = dict(zip(forms, frozen, strict=True))
    return [
        jax.tree_util.Partial(_one_of, np.int32(list(examples).index(form)), list((examples | {form: own}).values()))
        for form, own in zip(forms, frozen, strict=True)
    ]


def _frozen(leaf: Any) -> Any:
    """Arrays and floats are data. Anything else may choose a shape or a code path, and `vmap` cannot take it."""
    return leaf if eqx.is_array(leaf) or isinstance(leaf, float) else _Leaf(leaf)


@jax.tree_util.register_static
class _Leaf(Fixed):
    """Told apart from the `Fixed` parts of a problem that a function holds, which must stay as they are."""


def _one_of(which: Any, functions: list[Function], x: Any, *key: Any) -> Any:
    thawed = jax.tree.map(lambda node: node.value if _is_leaf(node) else node, functions, is_leaf=_is_leaf)
    return jax.lax.switch(which, [lambda f=f: _flat(f(x, *key)) for f in thawed])


def _is_leaf(node: Any) -> bool:
    return isinstance(node, _Leaf)


def _flat(returned: Any) -> Any:
    """One function may return a vector where another nests the same outputs."""
    if isinstance(returned, list | tuple):
        return jnp.concatenate([jnp.zeros(0), *map(_flat, returned)])
    if not is_numeric(returned) or jnp.iscomplexobj(returned):
        raise TypeError(f"f must return real numbers; it returned {returned!r}")
    return jnp.asarray(returned, float).ravel()


def _stacked(*leaves: Any) -> Any:
    on_host = not any(isinstance(leaf, jax.Array) for leaf in leaves)
    return (np if on_host else jnp).stack(leaves)
