"""Surrogates by name, and the check of those that users write."""

import pkgutil
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jgpso.models.base import Surrogate
from jgpso.support import checks, fields

# By their paths, since some of them hold others, and a run should load only its own.
_TABLE = {
    "gp": "gp.surrogate:GP",
    "forest": "forest:Forest",
    "network": "network:Network",
    "rbf": "rbf:RBF",
    "split": "split:Split",
    "local": "local.gp:LocalGP",
    "warped": "warped:Warped",
    "ensemble": "ensemble:Ensemble",
}


def surrogate_names() -> list[str]:
    return list(_TABLE)


def surrogate(name: str, **settings: Any) -> Surrogate:
    """The surrogate of this name, in any letter case, with some of its settings changed."""
    name = checks.one_of("surrogate", name, _TABLE)
    family = pkgutil.resolve_name(f"jgpso.models.{_TABLE[name]}")
    names = fields.names(family)
    return family(**{checks.one_of(f"setting of {name}", key, names): value for key, value in settings.items()})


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


def field(default: str, **options: Any) -> Any:
    """A setting that holds a surrogate."""
    metadata = {"check": lambda name, value: resolve(value, name)}
    return eqx.field(default_factory=lambda: surrogate(default), metadata=metadata, **options)


def check_shapes(given: Surrogate, capacity: int, dim: int) -> None:
    """Refuse a user's surrogate that would break a search. It is traced, and nothing is computed."""
    for inner in Surrogate.found_in(list(vars(given).values())):
        check_shapes(inner, capacity, dim)
    given.check(dim)
    if type(given).__module__.startswith("jgpso."):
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
