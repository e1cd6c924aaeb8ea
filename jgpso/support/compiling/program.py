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

from jgpso.support.compiling.variant import Call, Variant, split, type_of

MOST_SHAPES = 32  # of each function
# Compiled code takes about one memory map for ten lines of StableHLO, and Linux ends a process at 65,530 maps.
MOST_LINES = 300_000


@dataclasses.dataclass(frozen=True)
class Program:
    """`function` under `jit`, with whatever is not an array static.

    At XLA's `optimisation_level` 1 it runs as fast as at the default, and compiles sooner. At 0 it compiles about three
    times as fast again, and runs at less than half the speed. With None it has XLA's default options, so it gives the
    same last digits as it would inside a user's `jit`.
    """

    function: Callable[..., Any]
    optimisation_level: int | None = 1

    def __call__(self, *arguments: Any) -> Any:
        arrays, variant, compiled = self._ready(arguments)
        return variant.result(compiled(*arrays) if compiled else variant.through_jit(arrays))

    def compile(self, *arguments: Any) -> Compiled:
        """Make ready for such a call, without running it."""
        arrays, variant, compiled = self._ready(arguments)
        return compiled or variant.with_options.lower(*arrays).compile()

    def prepare(self, *arguments: Any) -> Any:
        """The same from shapes, on a CPU. It gives the result's shapes, or None where it cannot."""
        _, variant, compiled = self._ready(arguments)
        return compiled and variant.result(compiled.out_info)

    def _ready(self, arguments: tuple[Any, ...]) -> tuple[list[Any], Variant, Compiled | None]:
        arrays, static = split(arguments)
        probe, cache = _context()
        # Inside another `jit` the device is not known yet, and JAX takes no options.
        on_cpu = not isinstance(probe, jax.core.Tracer) and all(device.platform == "cpu" for device in probe.devices())
        level = self.optimisation_level if on_cpu else None
        abstract = [array.aval if hasattr(array, "aval") else jax.typeof(array) for array in arrays]  # `typeof` is slow
        call = Call(self.function, static, tuple(map(type_of, abstract)), level)
        if is_new := (variant := cache.variants.get(call)) is None:
            variant = cache.variants.setdefault(call, Variant(call))
        variant.last_used = next(_clock)
        if is_new:
            _make_room(cache)
        ahead_of_time = on_cpu and not _any_is_bound([probe, *arrays]) and not jax.config.jax_disable_jit  # type: ignore[attr-defined]
        return arrays, variant, variant.compiled() if ahead_of_time else None


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class ProgramCache:
    """The programs for one combination of JAX's settings."""

    variants: dict[Call, Variant]


_caches = weakref.WeakSet[ProgramCache]()
_clock = itertools.count(1)
_tidying = threading.Lock()


@jax.jit
def _context() -> tuple[jax.Array, ProgramCache]:
    """An array that shows where JAX would run a call now, and the programs for JAX's present settings.

    `jit` traces this once for each combination of its settings, and `jax.clear_caches` drops what it holds.
    """
    return jnp.zeros((), bool), ProgramCache({})


def _make_room(in_use: ProgramCache) -> None:
    """Drop the least recently used programs beyond either limit."""
    with _tidying:
        _caches.add(in_use)
        held = [(variant, call, cache) for cache in _caches for call, variant in cache.variants.copy().items()]
        shapes, lines = collections.Counter[Any](), 0
        for variant, call, cache in sorted(held, key=lambda entry: -entry[0].last_used):
            shapes[call.function] += 1
            if shapes[call.function] > MOST_SHAPES or (lines := lines + variant.lines) > MOST_LINES:
                del cache.variants[call]
                # Under `keep_unused`, a weak cache of JAX 0.12 holds its own keys, and so every program's code.
                with contextlib.suppress(AttributeError, KeyError):
                    sys.modules["jax._src.interpreters.pxla"]._dce_jaxpr.cache_clear()


def _any_is_bound(arrays: list[Any]) -> bool:
    """To a transformation, or to a device of the user's choice."""
    is_traced = any(issubclass(cls, jax.core.Tracer) for cls in set(map(type, arrays)))
    return is_traced or any(getattr(array, "committed", False) for array in arrays)
