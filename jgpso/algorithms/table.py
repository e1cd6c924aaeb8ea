"""From a name or an algorithm to the one that runs on a problem."""

from typing import Any

from jgpso.algorithms.adapter import Adapted
from jgpso.algorithms.base import Algorithm
from jgpso.algorithms.islands import split_up
from jgpso.algorithms.names import DEFAULT, algorithm, algorithm_names, resolve
from jgpso.problems.kind import Kind

__all__ = ["DEFAULT", "algorithm", "algorithm_names", "resolve", "suited"]


def suited(given: Any, kind: Kind, dim: int, budget: int | None) -> Algorithm:
    """The algorithm, or a wrapper around it, that takes this kind of problem, with every size settled."""
    chosen = resolve(given)
    if kind.plain and kind.domain.is_discrete:
        chosen = chosen.for_kind(kind) or chosen  # any other hears of rounded points as ones that were moved
    elif not kind.plain:
        able = chosen.for_kind(kind)
        chosen = able or (split_up(chosen).for_kind(kind) if kind.objectives > 1 else Adapted(chosen, kind=kind))
    return chosen.sized(dim, budget)
