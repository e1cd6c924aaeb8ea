"""Settings as fields. Each checks its value; what sets a shape or a code path is static, and numbers are leaves."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any, Self

import equinox as eqx
import optax
from tinygp import kernels

from jgpso.support import checks


class Configurable(eqx.Module):
    """A module whose fields are checked when it is made."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if check := field.metadata.get("check"):
                setattr(self, field.name, check(field.name, getattr(self, field.name)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A setting that is newer than the pickle takes its default."""
        for field in dataclasses.fields(self):
            if field.default_factory is not dataclasses.MISSING:
                vars(self)[field.name] = field.default_factory()
            elif field.default is not dataclasses.MISSING:
                vars(self)[field.name] = field.default
        vars(self).update(state)

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy in which the settings that are still None take these values."""
        return dataclasses.replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})


def setting(default: Any, check: Callable[[str, Any], Any], static: bool) -> Any:
    """A default of None means "not set", and may be given as well."""

    def checked(name: str, value: Any) -> Any:
        return None if value is None and default is None else check(name, value)

    return eqx.field(default=default, static=static, metadata={"check": checked})


def number(default: float | None, low: float = -math.inf, high: float = math.inf) -> Any:
    return setting(default, lambda name, value: checks.number(name, value, low, high), static=False)


def size(default: int | None, low: int = 1, high: float = math.inf) -> Any:
    return setting(default, lambda name, value: checks.whole(name, value, low, high), static=True)


def choice(default: str, *others: str) -> Any:
    return setting(default, lambda name, value: checks.one_of(name, value, (default, *others)), static=True)


def switch(default: bool) -> Any:
    return setting(default, checks.flag, static=True)


def optimiser(default: str | None, names: Iterable[str]) -> Any:
    def check(name: str, value: Any) -> Any:
        return value if isinstance(value, optax.GradientTransformation) else checks.one_of(name, value, names)

    return setting(default, check, static=True)


def kernel(default: kernels.Kernel | None) -> Any:
    def check(name: str, value: Any) -> kernels.Kernel | None:
        if not (isinstance(value, kernels.Kernel) or value is default):
            raise TypeError(f"{name} must be a tinygp kernel; got {value!r}")
        return value

    return eqx.field(default_factory=lambda: default, metadata={"check": check})


def surrogate(default: str) -> Any:
    def check(name: str, value: Any) -> Any:
        from jgpso.surrogates.table import resolve  # the table lists the surrogates that hold others too

        return resolve(value, name)

    return eqx.field(default_factory=lambda: check("surrogate", default), metadata={"check": check})


def names(configurable: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(configurable) if not field.metadata.get("internal")]
