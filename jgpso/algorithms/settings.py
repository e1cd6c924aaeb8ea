"""The fields that an algorithm may have: the general ones, another algorithm, and the problem's kind."""

from typing import Any

import equinox as eqx

from jgpso.problems.kind import Kind
from jgpso.support.fields import choice, kernel, names, number, optimiser, setting, size, surrogate, switch

__all__ = ["algorithm", "choice", "kernel", "kind", "names", "number", "optimiser", "size", "surrogate", "switch"]


def algorithm(default: Any) -> Any:
    def check(name: str, value: Any) -> Any:
        from jgpso.algorithms.table import resolve  # the table lists the wrappers too

        return resolve(value, name)

    return setting(default, check, static=False)


def kind() -> Any:
    """The problem's kind, which `for_kind` fills in. It is no setting of the user's."""
    return eqx.field(default_factory=Kind, repr=False, metadata={"internal": True})
