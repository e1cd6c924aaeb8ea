"""The fields that an algorithm may have: the general ones, another algorithm, and the problem's kind."""

from typing import Any

import equinox as eqx

from jgpso.acquisition.named import field as acquisition
from jgpso.algorithms.names import resolve
from jgpso.problems.kind import Kind
from jgpso.support.fields import choice, function, kernel, names, number, optimiser, setting, size, switch, values
from jgpso.surrogates.table import field as surrogate

__all__ = [
    "acquisition",
    "algorithm",
    "choice",
    "function",
    "kernel",
    "kind",
    "names",
    "number",
    "optimiser",
    "size",
    "surrogate",
    "switch",
    "values",
]


def algorithm(default: Any) -> Any:
    return setting(default, lambda name, value: resolve(value, name), static=False)


def kind() -> Any:
    """The problem's kind, which `for_kind` fills in. It is no setting of the user's."""
    return eqx.field(default_factory=Kind, repr=False, metadata={"internal": True})
