"""A suite's formula as data, so that one compilation serves all of its functions."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

T = TypeVar("T")


class Switch(eqx.Module):
    formulas: tuple[Callable[..., Any], ...] = eqx.field(static=True)
    which: Any

    def __call__(self, *arguments: Any) -> Any:
        return jax.lax.switch(self.which, self.formulas, *arguments)


def narrowed(trees: Sequence[T]) -> Sequence[T]:
    """With only the formulas that some tree uses, since a switch under `vmap` computes every one that it has."""
    switches = [node for node in jax.tree.leaves(trees, _is_switch) if _is_switch(node)]
    if any(isinstance(switch.which, jax.core.Tracer) for switch in switches):
        return trees
    used = {switch.formulas[switch.which] for switch in switches}

    def narrow(switch: Switch) -> Switch:
        kept = tuple(formula for formula in switch.formulas if formula in used)
        return Switch(kept, np.int32(kept.index(switch.formulas[switch.which])))

    return jax.tree.map(lambda node: narrow(node) if _is_switch(node) else node, trees, is_leaf=_is_switch)


def _is_switch(node: Any) -> bool:
    return isinstance(node, Switch)
