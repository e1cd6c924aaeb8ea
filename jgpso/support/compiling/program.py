"""`jit` for our own entry points: with our compiler options, stored between processes, and bounded in memory."""

import collections
import contextlib
import dataclasses
import itertools
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.stages import Compiled

from jgpso.support.compiling import options
from jgpso.support.compiling.variant import Call, Variant, split, type_of

MOST_SHAPES = 32  # of each function
# Compiled code takes about one memory map for ten lines of StableHLO, and Linux ends a process at 65,530 maps.
MOST_LINES = 300_000


@dataclasses.dataclass(frozen=True)
class Program:
    """`function` under `jit`, with whatever is not an array static.

    A `brief` one compiles about three times as fast, and runs at less than half the speed. One that is not `tuned`
    has XLA's default options, so it gives the same last digits as it would inside a user's `jit`.
    """

    function: Callable[..., Any]
    brief: bool = False
    tuned: bool = True

    def __call__(self, *arguments: Any) -> Any:
        arrays, variant, compiled = self._ready(arguments)
        return variant.result(compiled(*arrays) if compiled else variant.through_jit(arrays))

    def compile(self, *arguments: Any) -> Compiled:
        """Make ready for such a call, without running it."""
        arrays, variant, compiled = self._ready(arguments)
        return compiled or variant.compiled_through_jit(arrays)

    def prepare(self, *arguments: Any) -> Any:
        """The same from shapes, on a CPU. It gives the result's shapes, or None where it cannot."""
        _, variant, compiled = self._ready(arguments)
        return compiled and variant.result(compiled.out_info)

    def _ready(self, arguments: tuple[Any, ...]) -> tuple[list[Any], Variant, Compiled | None]:
        arrays, static = split(arguments)
        probe, shelf = _context()
        on_cpu = _on_cpu(probe)
        chosen = tuple(options.wanted(self.brief).items()) if on_cpu and self.tuned else ()
        call = Call(self.function, static, tuple(type_of(jax.typeof(array)) for array in arrays), chosen)
        if is_new := (variant := shelf.variants.get(call)) is None:
            variant = shelf.variants.setdefault(call, Variant(call))
        variant.last_used = next(_clock)
        if is_new:
            _make_room(shelf)
        ahead_of_time = on_cpu and not any(map(_is_bound, [probe, *arrays])) and not _jit_is_off()
        return arrays, variant, variant.compiled() if ahead_of_time else None


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class _Shelf:
    """The programs for one combination of JAX's settings."""

    variants: dict[Call, Variant]


_shelves = weakref.WeakSet[_Shelf]()
_clock = itertools.count(1)
_tidying = threading.Lock()


@jax.jit
def _context() -> tuple[jax.Array, _Shelf]:
    """An array that shows where JAX would run a call now, and the programs for JAX's present settings.

    `jit` traces this once for each combination of its settings, and `jax.clear_caches` drops what it holds.
    """
    return jnp.zeros((), bool), _Shelf({})


def _make_room(in_use: _Shelf) -> None:
    """Drop the least recently used programs beyond either limit."""
    with _tidying:
        _shelves.add(in_use)
        held = [(variant, call, shelf) for shelf in _shelves for call, variant in shelf.variants.copy().items()]
        shapes, lines = collections.Counter[Any](), 0
        for variant, call, shelf in sorted(held, key=lambda entry: -entry[0].last_used):
            shapes[call.function] += 1
            if shapes[call.function] > MOST_SHAPES or (lines := lines + variant.lines) > MOST_LINES:
                del shelf.variants[call]
                _let_jax_forget()


def _let_jax_forget() -> None:
    """Under `keep_unused`, a weak cache of JAX 0.12 holds its own keys, and through them every program's code."""
    with contextlib.suppress(AttributeError, KeyError):
        sys.modules["jax._src.interpreters.pxla"]._dce_jaxpr.cache_clear()


def _on_cpu(probe: Any) -> bool:
    """Inside another `jit` that is not known yet, and JAX takes no options."""
    return not isinstance(probe, jax.core.Tracer) and all(device.platform == "cpu" for device in probe.devices())


def _is_bound(array: Any) -> bool:
    """To a transformation, or to a device of the user's choice."""
    return isinstance(array, jax.core.Tracer) or (isinstance(array, jax.Array) and array.committed)


def _jit_is_off() -> bool:
    return jax.config.jax_disable_jit  # type: ignore[attr-defined]
