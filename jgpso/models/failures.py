"""Fits in which no factorisation succeeded. A model counts its own, in a field called `failed_fits`."""

from typing import Any, TypeVar

import jax

T = TypeVar("T")

_TOLERATED = 0.2  # of the steps. Now and then a fit fails by rounding, and the next one recovers.


def failed_fits(search: Any) -> Any:
    """Of the models anywhere in an algorithm's state. For copies of one model, such as on islands, the most of any."""
    return sum(leaf.max() for path, leaf in jax.tree.leaves_with_path(search) if _is_count(path))


def with_failed_fits(model: T, earlier: T) -> T:
    """A fresh model that goes on counting from an earlier one."""
    return jax.tree.map_with_path(lambda path, own, theirs: theirs if _is_count(path) else own, model, earlier)


def remark(count: int, steps: int) -> str:
    """What to tell the user of so many failed fits, if anything."""
    if count <= max(_TOLERATED * steps, 1):
        return ""
    return (
        f"{count} fits of the model failed in {steps} steps, so those steps moved at random. "
        "A kernel must be finite and positive definite, also at the negative coordinates of a local model."
    )


def _is_count(path: tuple) -> bool:
    return bool(path) and getattr(path[-1], "name", None) == "failed_fits"
