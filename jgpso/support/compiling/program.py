"""`jit` for our own entry points. A program that is made of our code alone is compiled once, for all processes."""

import dataclasses
import functools
import itertools
import threading
import uuid
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Compiled

from jgpso.support.compiling import identity, store
from jgpso.support.compiling.options import options


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class _Programs:
    slots: dict["_Call", "_Slot"]


@dataclasses.dataclass
class _Slot:
    """Whoever comes first fills it, and other threads wait."""

    described: bytes
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    compiled: Compiled | None = None


class _Rest(NamedTuple):
    """A pytree without its arrays."""

    structure: Any
    others: tuple[Any, ...]  # the leaves, with None for each array
    classes: tuple[type, ...]  # since 1 == 1.0 == True


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class _Result:
    """What a program returns besides arrays."""

    rest: _Rest

    @classmethod
    def like(cls, tree: Any) -> "_Result":
        return cls(_split(tree)[1])

    def __reduce__(self) -> Any:
        """As a tree, since the structure of an equinox module holds markers that do not survive pickling."""
        return _Result.like, (_joined(itertools.repeat(np.zeros(0)), self.rest),)


class _Call(NamedTuple):
    """All of a call but the numbers in its arrays."""

    function: Callable[..., Any]
    brief: bool
    rest: _Rest
    types: tuple[Any, ...]
    device: Any

    def described(self) -> bytes:
        return identity.description((self.function, self.brief, self.rest, repr(self.types), self.device))


@dataclasses.dataclass(frozen=True)
class Program:
    """`function` under `jit`, with whatever is not an array static, and with our compiler options where JAX lets us.

    A `brief` one compiles about three times as fast, and runs at less than half the speed.
    """

    function: Callable[..., Any]
    brief: bool = False

    def __call__(self, *arguments: Any) -> Any:
        arrays, rest = _split(arguments)
        if (compiled := self._own(arrays, rest)) is None:
            return self._jitted()(*arguments)
        found, result = compiled(*arrays)
        return _joined(found, result.rest)

    def compile(self, *arguments: Any) -> Compiled:
        """Make ready for such a call, without running it."""
        return self._own(*_split(arguments)) or self._jitted().lower(*arguments).compile().compiled

    def prepare(self, *arguments: Any) -> Any:
        """The same from shapes, but only for a program of our own code. It gives the result's shapes, or else None."""
        if (compiled := self._own(*_split(arguments))) is None:
            return None
        found, result = compiled.out_info
        return _joined(found, result.rest)

    def _own(self, arrays: list[Any], rest: _Rest) -> Compiled | None:
        probe, programs = _context()
        if not _on_cpu(probe) or any(map(_is_bound, [probe, *arrays])) or _jit_is_off():
            return None
        call = _Call(self.function, self.brief, rest, tuple(map(_type, arrays)), probe.device)
        try:
            slot = programs.slots.get(call) or programs.slots.setdefault(call, _Slot(call.described()))
        except identity.Unnamed:
            return None
        with slot.lock:
            slot.compiled = slot.compiled or _loaded_or_compiled(call, slot.described)
        return slot.compiled

    def _jitted(self) -> Any:
        return _filter_jit(self.function, tuple(options(self.brief).items()) if _on_cpu(_context()[0]) else ())


@jax.jit
def _context() -> tuple[jax.Array, _Programs]:
    """An array that shows where JAX would run a call now, and the programs for JAX's present settings.

    `jit` traces this once for each combination of its settings, and `jax.clear_caches` drops what it holds.
    """
    return jnp.zeros((), bool), _Programs({})


def _on_cpu(probe: Any) -> bool:
    """Inside another `jit` that is not known yet, and JAX takes no options."""
    return not isinstance(probe, jax.core.Tracer) and all(device.platform == "cpu" for device in probe.devices())


@functools.cache
def _filter_jit(function: Callable[..., Any], chosen: tuple[tuple[str, Any], ...]) -> Any:
    return eqx.filter_jit(function, compiler_options=dict(chosen))  # type: ignore[call-overload]


def _loaded_or_compiled(call: _Call, described: bytes) -> Compiled:
    try:
        entry = (folder := store.folder()) and folder / identity.name(described)
    except (identity.Unnamed, OSError):
        entry = None
    if entry and (compiled := store.load(entry)):
        return compiled

    def flat(*arrays: Any) -> tuple[list[Any], _Result]:
        found, rest = _split(call.function(*_joined(arrays, call.rest)))
        return found, _Result(rest)

    # A new name keeps JAX's own cache from answering. What was loaded from there would be stored without its code.
    flat.__name__ = call.function.__name__ + (f"_{uuid.uuid4().hex}" if entry else "")
    shapes = [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in call.types]
    compiled = jax.jit(flat).lower(*shapes).compile(options(call.brief))
    if entry:
        store.save(entry, compiled)
    return compiled


def _split(tree: Any) -> tuple[list[Any], _Rest]:
    leaves, structure = jax.tree.flatten(tree)
    others = tuple(None if eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct) else leaf for leaf in leaves)
    arrays = [leaf for leaf, other in zip(leaves, others, strict=True) if other is None]
    return arrays, _Rest(structure, others, tuple(map(type, others)))


def _joined(arrays: Iterable[Any], rest: _Rest) -> Any:
    given = iter(arrays)
    return rest.structure.unflatten([next(given) if other is None else other for other in rest.others])


def _is_bound(array: Any) -> bool:
    """To a transformation, or to a device of the user's choice."""
    return isinstance(array, jax.core.Tracer) or (isinstance(array, jax.Array) and array.committed)


def _type(array: Any) -> tuple[Any, ...]:
    abstract = jax.typeof(array)
    return abstract.shape, abstract.dtype, abstract.weak_type


def _jit_is_off() -> bool:
    return jax.config.jax_disable_jit  # type: ignore[attr-defined]
