"""Fits in which no factorisation succeeded. A model counts its own, in a field called `failed_fits`."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.support.warning import warn

T = TypeVar("T")

_TOLERATED = 0.2  # of the steps. Now and then a fit fails by rounding, and the next one recovers.


def failed_fits(search: Any) -> Array:
    """Of the models anywhere in an algorithm's state. For copies of one model, such as on islands, the most of any."""
    counts = [jnp.max(leaf) for path, leaf in jax.tree.leaves_with_path(search) if _is_count(path)]
    return sum(counts, jnp.zeros((), jnp.int32))


def with_failed_fits(model: T, earlier: T) -> T:
    """A fresh model that goes on counting from an earlier one."""
    return jax.tree.map_with_path(lambda path, own, theirs: theirs if _is_count(path) else own, model, earlier)


def warn_of_failed_fits(count: int, steps: int) -> None:
    if count > max(_TOLERATED * steps, 1):
        warn(
            f"{count} fits of the model failed in {steps} steps, so those steps moved at random. "
            "The kernel must be finite and positive definite, also at the negative coordinates of a local model"
        )


def _is_count(path: tuple) -> bool:
    return bool(path) and getattr(path[-1], "name", None) == "failed_fits"
