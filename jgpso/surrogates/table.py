"""Surrogates by name, and the check of those that users write."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jgpso.support import checks, fields
from jgpso.surrogates.base import Surrogate
from jgpso.surrogates.forest import Forest
from jgpso.surrogates.gp import GP
from jgpso.surrogates.network import Network
from jgpso.surrogates.rbf import RBF
from jgpso.surrogates.split import Split

_TABLE: dict[str, type[Surrogate]] = {"gp": GP, "forest": Forest, "network": Network, "rbf": RBF, "split": Split}


def surrogate_names() -> list[str]:
    return list(_TABLE)


def surrogate(name: str, **settings: Any) -> Surrogate:
    """The surrogate of this name, in any letter case, with some of its settings changed."""
    name = checks.one_of("surrogate", name, _TABLE)
    names = fields.names(_TABLE[name])
    return _TABLE[name](**{checks.one_of(f"setting of {name}", key, names): value for key, value in settings.items()})


def resolve(given: Any, what: str = "surrogate") -> Surrogate:
    """A surrogate, from itself, its class, its name, or a mapping of its "name" and settings."""
    if isinstance(given, str):
        return surrogate(given)
    if isinstance(given, Mapping) and "name" in given:
        return surrogate(**given)
    if isinstance(given, type) and issubclass(given, Surrogate):
        return given()
    if not isinstance(given, Surrogate):
        raise TypeError(f"{what} must be one of {', '.join(_TABLE)}, or a jgpso.parts.Surrogate; got {given!r}")
    return given


def check_shapes(given: Surrogate, capacity: int, dim: int) -> None:
    """Refuse a user's surrogate that would break a search. It is traced, and nothing is computed."""
    if isinstance(given, Split):
        check_shapes(given.mean, capacity, dim)
        check_shapes(given.deviation, capacity, dim)
    if type(given) in _TABLE.values():
        return

    def tried() -> tuple[Any, Any, Any]:
        key, points = jax.random.key(0), jnp.zeros((capacity, dim))
        first = given.carried(given.init(key, capacity, dim))
        model = given.fit(first, key, points, jnp.zeros(capacity))
        return first, given.carried(model), given.predict(model, points[0])

    name, (first, fitted, predicted) = type(given).__name__, jax.eval_shape(tried)
    if _described(first) != _described(fitted):
        raise ValueError(
            f"the surrogate {name}'s fit must keep the shapes and dtypes of the model from init, "
            f"{_described(first)}; got {_described(fitted)}"
        )
    if not isinstance(predicted, tuple | list) or [getattr(each, "shape", None) for each in predicted] != [(), ()]:
        raise ValueError(
            f"the surrogate {name}'s predict must return a mean and a deviation, each of shape (); "
            f"got {_described(predicted)}"
        )


def _described(shapes: Any) -> Any:
    return jax.tree.map(lambda leaf: f"{leaf.dtype}{list(leaf.shape)}", shapes)
