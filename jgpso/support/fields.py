"""Settings as fields. Each checks its value; what sets a shape or a code path is static, and numbers are leaves."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.tree_util import Partial
from tinygp import kernels

from jgpso.support import checks

T = TypeVar("T")


class _Keywords(type(eqx.Module)):  # type: ignore[misc]
    """Lets a field have another keyword than its name, where a method has that name."""

    def __call__(cls, *arguments: Any, **given: Any) -> Any:
        for field in dataclasses.fields(cls):
            if _keyword(field) in given:
                given[field.name] = given.pop(_keyword(field))
        return super().__call__(*arguments, **given)

    @property
    def __signature__(cls) -> inspect.Signature:
        """For `help`: the settings by their keywords, without the internal fields that only a keyword can set."""
        _, *parameters = inspect.signature(cls.__init__).parameters.values()  # type: ignore[misc]
        keywords = {field.name: _keyword(field) for field in dataclasses.fields(cls)}
        internal = {field.name for field in dataclasses.fields(cls) if field.metadata.get("internal") and field.kw_only}
        shown = [each for each in parameters if each.name not in internal]
        return inspect.Signature([each.replace(name=keywords.get(each.name, each.name)) for each in shown])


if TYPE_CHECKING:  # under another metaclass, mypy no longer sees the fields of subclasses
    _Module = eqx.Module
else:

    class _Module(eqx.Module, metaclass=_Keywords):
        pass


class Configurable(_Module):
    """A module whose fields are checked when it is made."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if check := field.metadata.get("check"):
                setattr(self, field.name, check(_keyword(field), getattr(self, field.name)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A setting that is newer than the pickle takes its default."""
        for field in dataclasses.fields(self):
            if callable(field.default_factory):
                vars(self)[field.name] = field.default_factory()
            elif not isinstance(field.default, type(dataclasses.MISSING)):  # a class stored by value has its own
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
    """A setting with a `default`, checked to lie from `low` to `high`. It may be traced, so a sweep compiles once."""
    return setting(default, lambda name, value: checks.number(name, value, low, high), static=False)


def size(default: int | None, low: int = 1, high: float = math.inf) -> Any:
    """A setting that is a whole number from `low` to `high`, and may set a shape.

    With a `default` of None, the algorithm's `sized` chooses it.
    """
    return setting(default, lambda name, value: checks.whole(name, value, low, high), static=True)


def internal(**options: Any) -> Any:
    """A field that the library fills in. It is no setting of the user's."""
    return eqx.field(metadata={"internal": True}, kw_only=True, repr=False, **options)


def choice(default: str, *others: str) -> Any:
    return setting(default, lambda name, value: checks.one_of(name, value, (default, *others)), static=True)


def switch(default: bool | None) -> Any:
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


@jax.tree_util.register_static
class Name(str):
    """A name in a field that may also hold a pytree. It has no leaves, so it passes through `jit` and `vmap`."""


def function(default: str | None, names: Iterable[str] = (), keyword: str | None = None, or_instance: Any = ()) -> Any:
    """One of the names, a function, or an instance of a class. The numbers of a pytree may be traced."""

    def check(name: str, value: Any) -> Any:
        if (value is None and default is None) or isinstance(value, or_instance):
            return value
        if callable(value) and not isinstance(value, type):
            return Partial(value) if jax.tree_util.all_leaves([value]) else value
        if not (isinstance(value, str) and names):
            instance = [f"an instance of parts.{or_instance.__name__}"] if or_instance else []
            raise TypeError(
                f"{name} must be {' or '.join([*map(repr, names), 'a function', *instance])}; got {value!r}"
            )
        return Name(checks.one_of(name, value, names))

    return eqx.field(default=default, kw_only=default is None, metadata={"check": check, "keyword": keyword})


def check_function(
    name: str, given: Any, expected: str, dtype: Any, arguments: Callable[[], tuple], shape: tuple = ()
) -> None:
    """Refuse a function unless, traced on the `arguments`, it returns an array of this `dtype` and `shape`."""
    shown = given.func if isinstance(given, Partial) and not given.args else given
    try:
        found = jax.eval_shape(lambda: jnp.asarray(jax.jit(lambda: given(*arguments()))()))
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise TypeError(f"{name} must be {expected}; got {shown!r}, which raised {cause}") from error
    if found.shape != shape or not jnp.issubdtype(found.dtype, dtype):
        raise ValueError(f"{name} must be {expected}; got {shown!r}, which returned {found.dtype}{list(found.shape)}")


def names(configurable: Any) -> list[str]:
    """The keywords of its settings."""
    return [_keyword(field) for field in dataclasses.fields(configurable) if not field.metadata.get("internal")]


def values(configurable: Any) -> dict[str, Any]:
    """Its settings, by their keywords."""
    held = {_keyword(field): getattr(configurable, field.name) for field in dataclasses.fields(configurable)}
    return {name: held[name] for name in names(configurable)}


def changed(configurable: Any, among: Iterable[str]) -> list[str]:
    """Those of these settings that are not at their defaults. A kernel's numbers may be traced, and do not count."""

    def differs(field: dataclasses.Field, given: Any) -> bool:
        if field.default is None:
            return given is not None
        if callable(field.default_factory):
            return jax.tree.structure(given) != jax.tree.structure(field.default_factory())  # type: ignore[operator]
        return not isinstance(given, jax.core.Tracer) and bool(given != field.default)

    return [name for name in among if differs(configurable.__dataclass_fields__[name], getattr(configurable, name))]


def without_gradients(tree: T) -> T:
    """Settings and arrays as constants to differentiation."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf, tree)


def _keyword(field: dataclasses.Field) -> str:
    return field.metadata.get("keyword") or field.name
