"""The fields that an algorithm may have: the general ones, another algorithm, and the problem's kind."""

from typing import Any

import equinox as eqx

from jgpso.acquisition.named import field as acquisition
from jgpso.algorithms.names import resolve
from jgpso.models.table import field as surrogate
from jgpso.problems.kind import Kind
from jgpso.support.fields import choice, function, kernel, names, number, optimiser, setting, size, switch, values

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
    """A field for the problem's `Kind`, which the algorithm's `for_kind` fills in. It is no setting of the user's."""
    return eqx.field(default_factory=Kind, repr=False, metadata={"internal": True})
