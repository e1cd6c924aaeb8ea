"""A traceable function on a box."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jgpso import checks
from jgpso.swarm.confinement import clip
from jgpso.trees import is_numeric


class Problem(eqx.Module):
    """Minimise `f`, which maps one point of shape (D,) to a scalar, from `lower` to `upper`.

    `optimum` is the lowest value, if it is known. Reports subtract it, and no algorithm sees it.

    A problem is a pytree. Problems whose `f` are `jax.tree_util.Partial`s of one function, or equinox modules of
    one class, share compiled code.
    """

    f: Callable[[Array], Any]
    # Held as given, in float64, and cast when used: a problem serves either precision.
    _box: Any
    optimum: Any

    def __init__(self, f: Callable[[Array], Any], lower: Any, upper: Any, optimum: float | None = None) -> None:
        if not callable(f):
            raise TypeError(f"f must be callable; got {f!r}")
        self.f = f if isinstance(f, eqx.Module | jax.tree_util.Partial) else jax.tree_util.Partial(f)
        self._box = _checked_box(lower, upper)
        # A NumPy scalar is data to `jit`. A Python float would be static, and each problem would compile.
        known = None if optimum is None else checks.number("optimum", optimum)
        self.optimum = np.float64(known) if isinstance(known, float) else known

    @property
    def lower(self) -> Float[Array, "D"]:
        return jnp.asarray(self._box[0], float)

    @property
    def upper(self) -> Float[Array, "D"]:
        return jnp.asarray(self._box[1], float)

    @property
    def dim(self) -> int:
        return self._box.shape[-1]

    def __call__(self, x: ArrayLike) -> Float[Array, ""]:
        point = jnp.asarray(x, float)
        if point.shape != (self.dim,):
            raise ValueError(f"x must be one point of shape ({self.dim},); got shape {point.shape}")
        value = self.f(point)
        if not is_numeric(value) or jnp.size(value) != 1 or jnp.iscomplexobj(value):
            raise TypeError(f"f must return one real number; it returned {value!r}")
        return jnp.asarray(value, float).reshape(())

    def from_unit(self, u: Float[Array, "*n D"]) -> Float[Array, "*n D"]:
        """The points of the box that points of the unit cube stand for."""
        lower, upper = (jnp.broadcast_to(bound, u.shape) for bound in (self.lower, self.upper))
        # The width itself may overflow, so it is never formed.
        return clip((1 - u) * lower + u * upper, lower, upper)

    def to_unit(self, x: Float[Array, "D"]) -> Float[Array, "D"]:
        half_width = self.upper / 2 - self.lower / 2
        return (x / 2 - self.lower / 2) / jnp.where(half_width > 0, half_width, 1)

    def check_precision(self) -> None:
        """Refuse a box that JAX's current dtype cannot hold."""
        limit = jnp.finfo(jnp.result_type(float))
        if isinstance(self._box, np.ndarray) and (widest := np.abs(self._box).max()) > float(limit.max):
            raise ValueError(f"lower and upper must fit {limit.dtype}; got {widest}. Turn on jax_enable_x64")


def _checked_box(lower: Any, upper: Any) -> Any:
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((lower, upper)))
    xp: Any = jnp if traced else np
    try:
        low, high = xp.asarray(lower, float), xp.asarray(upper, float)
    except (TypeError, ValueError):
        raise TypeError(f"lower and upper must hold numbers; got {lower!r} and {upper!r}") from None
    if max(low.ndim, high.ndim) != 1 or 0 in (low.size, high.size):
        raise ValueError(f"lower and upper must hold one number for each variable; got {lower!r} and {upper!r}")
    if low.ndim == high.ndim and low.size != high.size:
        raise ValueError(f"lower and upper must have one length; got {low.size} and {high.size}")
    box = xp.stack(xp.broadcast_arrays(low, high))
    if traced:
        return box
    for i, (first, last) in enumerate(box.T):
        if checks.number(f"lower[{i}]", float(first)) > checks.number(f"upper[{i}]", float(last)):
            raise ValueError(f"lower[{i}] must not exceed upper[{i}]; got {first} and {last}")
    return box
