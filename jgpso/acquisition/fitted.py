"""A posterior that can be searched, and the one call that fits any surrogate to any outputs."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition import search
from jgpso.models.base import Surrogate, for_outputs
from jgpso.models.posterior import Posterior
from jgpso.models.table import check_shapes, resolve
from jgpso.models.targets import marked, modellable
from jgpso.problems.kind import Kind, Outputs
from jgpso.support import draw
from jgpso.support.fields import without_gradients
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points, Values

_PLAIN = Kind()
_STARTS, _CALLS, _TOLERANCE = 4, 30, 1e-6
_NEARBY_STEPS, _MOST_CHANGED = (1e-3, 0.3), 20


class Fitted(Posterior):
    """A model of standardised values. Its methods take one point of the unit cube; `vmap` them for more.

    It has all that an acquisition may ask of a model, and `carried`, which is what the next fit starts from.

    `parts.fit` makes it, of a `surrogate`, that surrogate's own `model`, the `data`, the `key` of the draw, the `kind`
    of the outputs, and the `warp` that undoes their standardisation. `inputs`, `shadows`, `evaluated`, `draw` and
    `front_values` serve jgpso itself.
    """

    @property
    def carried(self) -> Any:
        return self.surrogate.carried(self.model)

    def minimiser(self, acquisition: Callable[[Any, Point], Array], start: Point, **options: Any) -> Point:
        """A local minimiser of `acquisition(model, x)` from `start`, by gradients if the surrogate has them.

        The `options` are `lower` and `upper`, which are the unit cube's by default, and the most `calls`.
        """
        drawn, region = self.with_draw(), self.surrogate.trust_region(self.model)
        how: dict[str, Any] = {"differentiable": self.surrogate.differentiable, "within": region}
        return search.minimiser(lambda x: acquisition(drawn, x), start, self.key, **how | options)

    def global_minimiser(self, acquisition: Callable[[Any, Point], Array], near: Point, candidates: int = 512) -> Point:
        """The lowest point of `acquisition(model, x)` that four local searches find in the domain.

        They start from the best of some random `candidates`. Half of those are uniform, and half lie `near` a point.
        """
        project, drawn, (count, dim) = self.kind.domain.project, self.with_draw(), (candidates // 2, len(near))
        uniform, coins, signed = draw.uniform(jax.random.fold_in(self.key, 3), (3, count, dim))
        steps = jnp.geomspace(*_NEARBY_STEPS, count)[:, None] * (2 * signed - 1) * (coins < _MOST_CHANGED / dim)

        def lowest(points: Points, count: int) -> Points:
            scores = jax.vmap(lambda x: acquisition(drawn, x))(points := project(points))
            return points[jax.lax.top_k(-jnp.nan_to_num(scores, nan=jnp.inf), count)[1]]

        starts = lowest(jnp.vstack([uniform, jnp.clip(near[None] + steps, 0, 1)]), min(_STARTS, 2 * count))
        ends = jax.lax.map(lambda start: self.minimiser(acquisition, start, calls=_CALLS, tolerance=_TOLERANCE), starts)
        return lowest(jnp.vstack([ends, starts]), 1)[0]

    def with_noise(self, deviation: Array) -> Array:
        """The deviation of a new evaluation of the first objective, from that of the function."""
        return jnp.sqrt(deviation**2 + self.noise[0] ** 2)

    def residuals(self) -> tuple[Values, Values]:
        return self.surrogate.residuals(self.model, self.data.points, marked(self.data))


def fitted(surrogate: Surrogate, carried: Any, key: PRNGKeyArray, evaluations: Data, kind: Kind = _PLAIN) -> Fitted:
    """A fit passes no gradients on."""
    data, scale = modellable(evaluations, kind.objectives)
    surrogate, carried, data = without_gradients((surrogate, carried, data))
    return Fitted(surrogate, surrogate.fit(carried, key, data.points, marked(data)), data, key, kind, scale)


def fit(
    surrogate: Any,
    key: PRNGKeyArray,
    points: Points,
    values: Outputs,
    count: Any = None,
    carried: Any = None,
    *,
    kind: Kind | None = None,
) -> Fitted:
    """The `Fitted` model of some evaluations, for an algorithm of your own.

    Args:
        surrogate: a name or a `Surrogate`.
        key: for the fit, and for the model's `sample`.
        points: rows in the unit cube.
        values: one for each point, or a row of outputs. They are standardised here, and a failed one counts as the
            worst. Each output gets its own copy of the surrogate.
        count: only this many rows are used, so the arrays can keep one shape. By default all are.
        carried: that of an earlier model, from which this fit goes on.
        kind: which of the outputs are objectives and which are constraints. By default all are objectives.

    Example:
        >>> points = parts.latin_hypercube(key := jax.random.key(0), 10, 2)
        >>> values = jnp.sum((points - 0.3) ** 2, axis=1)
        >>> model = parts.fit("gp", key, points, values)
        >>> h = model.minimiser(parts.acquisition("improvement"), points[values.argmin()])
    """
    points, values = jnp.asarray(points, float), jnp.asarray(values, float)
    if points.ndim != 2 or values.ndim > 2 or values.shape[:1] != points.shape[:1]:
        expected = "points must be (rows, D) and values (rows,) or (rows, outputs)"
        raise ValueError(f"{expected}; got {points.shape} and {values.shape}")
    rows = values.reshape(len(values), -1)
    kind = Kind(objectives=rows.shape[1]) if kind is None else kind
    if rows.shape[1] not in (kind.outputs, kind.width):
        raise ValueError(f"values must have a column for each of kind's {kind.outputs} outputs; got {values.shape}")
    carried = unfitted(surrogate, key, len(points), points.shape[1], kind) if carried is None else carried
    values = rows[:, : kind.outputs] if kind.outputs > 1 else rows[:, 0]
    data = Data(points, values, jnp.asarray(len(values) if count is None else count, jnp.int32))
    return fitted(for_outputs(resolve(surrogate), kind.outputs), carried, key, data, kind)


def unfitted(surrogate: Any, key: PRNGKeyArray, capacity: int, dim: int, kind: Kind = _PLAIN) -> Any:
    """The `carried` for the first `fit` of a `surrogate`, with which an algorithm's state can begin.

    It is for `capacity` rows of `dim` variables, and for the outputs of this `kind`. `key` draws what is random in it.
    """
    check_shapes(surrogate := resolve(surrogate), capacity, dim)
    surrogate = for_outputs(surrogate, kind.outputs)
    return surrogate.carried(surrogate.init(key, capacity, dim))
