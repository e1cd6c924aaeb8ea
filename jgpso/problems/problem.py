"""A traceable function on a box."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.problems.kind import MAX_CONSTRAINTS, MAX_LABELS, MAX_OBJECTIVES, Kind
from jgpso.support import checks, draw
from jgpso.support.trees import is_numeric
from jgpso.swarm.confinement import clip

Function = Callable[..., Any]


class Problem(eqx.Module):
    """Minimise `f`, which maps one point of shape (D,) to a scalar, from `lower` to `upper`.

    With several `objectives`, or `outcome_constraints`, f returns them all, objectives first: as a vector, or nested
    as in `(cost, [g1, g2])`. A constraint is met at or below 0. A `noisy` f takes a random key after the point, and
    `truth` is f without its noise. `choices` gives each variable's number of labels, or 0 for a real one; a label's
    coordinate is its index, whatever its bounds.

    `optimum` is the lowest value or, for several objectives, rows of points on the best front. Reports score against
    it and by `truth`, and no algorithm sees either.

    A problem is a pytree. Problems whose `f` are `jax.tree_util.Partial`s of one function, or equinox modules of
    one class, share compiled code.
    """

    f: Function
    # Held as given, in float64, and cast when used: a problem serves either precision.
    _box: Any
    optimum: Any
    truth: Function | None = None
    kind: Kind = eqx.field(default=Kind(), static=True)

    def __init__(
        self,
        f: Function,
        lower: Any,
        upper: Any,
        optimum: Any = None,
        *,
        objectives: int = 1,
        outcome_constraints: int = 0,
        noisy: bool = False,
        truth: Function | None = None,
        choices: Sequence[int] | None = None,
    ) -> None:
        self.f, box = _as_pytree("f", f), _checked_box(lower, upper)
        self.kind = Kind(
            checks.whole("objectives", objectives, 1, MAX_OBJECTIVES),
            checks.whole("outcome_constraints", outcome_constraints, 0, MAX_CONSTRAINTS),
            checks.flag("noisy", noisy),
            _checked_choices(choices, box.shape[-1]),
        )
        if truth is not None and not noisy:
            raise ValueError(f"truth is for a problem with noisy=True; got {truth!r} for an exact one")
        self.truth = None if truth is None else _as_pytree("truth", truth)
        self._box = _with_labels(box, self.kind.choices)
        self.optimum = None if optimum is None else _checked_optimum(optimum, self.kind.objectives)

    @property
    def lower(self) -> Float[Array, "D"]:
        return jnp.asarray(self._box[0], float)

    @property
    def upper(self) -> Float[Array, "D"]:
        return jnp.asarray(self._box[1], float)

    @property
    def box(self) -> Any:
        """`lower` and `upper` as two rows, in float64 whatever JAX's precision."""
        return self._box

    @property
    def dim(self) -> int:
        return self._box.shape[-1]

    def __call__(self, x: ArrayLike, key: PRNGKeyArray | None = None) -> Float[Array, "*outputs"]:
        if self.kind.noisy and key is None:
            raise TypeError("key must be given to a noisy problem, as in problem(x, key)")
        returned = self.f(self._point(x), key) if self.kind.noisy else self.f(self._point(x))
        return _outputs("f", returned, self.kind)

    def true_outputs(self, x: ArrayLike) -> Float[Array, "*outputs"]:
        """What `truth` gives. If that is the objectives alone, the constraints count as met."""
        if self.truth is None:
            raise ValueError("the problem has no truth")
        returned, kind = self.truth(self._point(x)), self.kind
        if kind.constraints and sum(map(jnp.size, jax.tree.leaves(returned))) == kind.objectives:
            returned = returned, jnp.zeros(kind.constraints)
        return _outputs("truth", returned, kind)

    def with_noise(self, deviation: float) -> "Problem":
        """This exact problem with normal noise of that standard deviation on each objective, and itself as `truth`."""
        kind = self.kind
        if kind.noisy:
            raise ValueError("the problem is noisy already")
        deviations = checks.number("noise", deviation, low=0) * (np.arange(kind.outputs) < kind.objectives)
        return Problem(
            jax.tree_util.Partial(_with_noise, self, deviations),
            self._box[0],
            self._box[1],
            optimum=self.optimum,
            objectives=kind.objectives,
            outcome_constraints=kind.constraints,
            noisy=True,
            truth=self,
            choices=kind.choices or None,
        )

    def from_unit(self, u: Float[Array, "*n D"]) -> Float[Array, "*n D"]:
        """The points of the box that points of the unit cube stand for."""
        lower, upper = (jnp.broadcast_to(bound, u.shape) for bound in (self.lower, self.upper))
        # The width itself may overflow, so it is never formed.
        x = (1 - u) * lower + u * upper
        if self.kind.choices:
            x = jnp.where(np.broadcast_to(self.kind.choices, u.shape) > 0, jnp.floor(u * (upper + 1)), x)
        return clip(x, lower, upper)

    def to_unit(self, x: Float[Array, "D"]) -> Float[Array, "D"]:
        half_width = self.upper / 2 - self.lower / 2
        u = (x / 2 - self.lower / 2) / jnp.where(half_width > 0, half_width, 1)
        if self.kind.choices:
            u = jnp.where(np.array(self.kind.choices) > 0, (jnp.round(x) + 0.5) / (self.upper + 1), u)
        return u

    def check_precision(self) -> None:
        """Refuse a box that JAX's current dtype cannot hold."""
        limit = jnp.finfo(jnp.result_type(float))
        if isinstance(self._box, np.ndarray) and (widest := np.abs(self._box).max()) > float(limit.max):
            raise ValueError(f"lower and upper must fit {limit.dtype}; got {widest}. Turn on jax_enable_x64")

    def _point(self, x: ArrayLike) -> Float[Array, "D"]:
        point = jnp.asarray(x, float)
        if point.shape != (self.dim,):
            raise ValueError(f"x must be one point of shape ({self.dim},); got shape {point.shape}")
        return point


def _with_noise(exact: Problem, deviations: Any, x: Array, key: PRNGKeyArray) -> Array:
    return jnp.ravel(exact(x)) + jnp.asarray(deviations, float) * draw.normal(key, deviations.shape)


def _as_pytree(name: str, function: Any) -> Any:
    if not callable(function):
        raise TypeError(f"{name} must be callable; got {function!r}")
    return function if isinstance(function, eqx.Module | jax.tree_util.Partial) else jax.tree_util.Partial(function)


def _outputs(name: str, returned: Any, kind: Kind) -> Float[Array, "*outputs"]:
    # A dict has no order that its reader would expect, so only lists and tuples are opened.
    parts = jax.tree.leaves(returned, is_leaf=lambda part: kind.outputs == 1 or not isinstance(part, list | tuple))
    real = all(is_numeric(part) and not jnp.iscomplexobj(part) for part in parts)
    if real and sum(map(jnp.size, parts)) == kind.outputs:
        flat = [jnp.asarray(part, float).ravel() for part in parts]
        return jnp.concatenate(flat) if kind.outputs > 1 else flat[0].reshape(())
    if kind.outputs == 1:
        expected = "one real number, unless objectives or outcome_constraints is set"
    else:
        expected = f"{kind.outputs} real numbers: objectives={kind.objectives}, outcome_constraints={kind.constraints}"
    raise TypeError(f"{name} must return {expected}; it returned {returned!r}")


def _checked_choices(choices: Any, dim: int) -> tuple[int, ...]:
    if choices is None:
        return ()
    if not isinstance(choices, list | tuple | np.ndarray | jax.Array) or np.shape(np.array(choices, object)) != (dim,):
        raise ValueError(f"choices must hold a number of labels, or 0, for each of {dim} variables; got {choices!r}")
    return tuple(checks.whole(f"choices[{i}]", count, 0, MAX_LABELS) for i, count in enumerate(choices))


def _with_labels(box: Any, choices: tuple[int, ...]) -> Any:
    if not choices:
        return box
    xp: Any = np if isinstance(box, np.ndarray) else jnp
    counts = np.array([choices, choices], float)
    return xp.where(counts > 0, (counts - 1) * [[0], [1]], box)


def _checked_optimum(optimum: Any, objectives: int) -> Any:
    if objectives == 1:
        # A NumPy scalar is data to `jit`. A Python float would be static, and each problem would compile.
        known = checks.number("optimum", optimum)
        return np.float64(known) if isinstance(known, float) else known
    with contextlib.suppress(TypeError, ValueError):
        front = np.array(optimum, float)
        if front.shape[1:] == (objectives,) and front.size and np.isfinite(front).all():
            return front
    raise ValueError(f"optimum must be rows of {objectives} finite objectives, on the best front; got {optimum!r}")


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
