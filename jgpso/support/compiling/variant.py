"""One function at one shape: traced once, and compiled when it is first needed."""

import functools
import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jax.stages import Compiled, Traced

from jgpso.support.compiling import garbage, store
from jgpso.support.compiling.options import known


class Static(NamedTuple):
    """A pytree without its arrays."""

    structure: Any
    others: tuple[Any, ...]  # the leaves, with None for each array
    classes: tuple[type, ...]  # since 1 == 1.0 == True

    def joined(self, arrays: Iterable[Any]) -> Any:
        given = iter(arrays)
        return self.structure.unflatten([next(given) if other is None else other for other in self.others])


class Call(NamedTuple):
    """All of a call but the numbers in its arrays."""

    function: Callable[..., Any]
    static: Static
    types: tuple[Any, ...]
    options: tuple[tuple[str, Any], ...]


class Variant:
    """JAX's caches hold a trace and its code only while the traced function lives, and that lives here."""

    def __init__(self, call: Call) -> None:
        self.lines = 0  # of StableHLO, once it is compiled
        self.last_used = 0
        self._call, self._lock = call, threading.Lock()  # whoever comes first compiles, and other threads wait
        self._compiled: Compiled | None = None
        self._results = results = list[Static]()

        def flat(*arrays: Any) -> list[Any]:
            found, static = split(call.function(*call.static.joined(arrays)))
            results[:] = [static]
            return found

        self._flat = flat
        flat.__name__ = store.fresh(call.function.__name__)
        # With unused arguments dropped, programs that read different ones could have the same text.
        self._jitted = jax.jit(flat, keep_unused=True)

    def result(self, arrays: Iterable[Any]) -> Any:
        return self._results[0].joined(arrays)

    def compiled(self) -> Compiled | None:
        """None if the function closes over a tracer, as an f does under `jax.grad` of a run."""
        with self._lock:
            self._compiled = self._compiled or self._compile()
            return self._compiled

    def through_jit(self, arrays: list[Any]) -> list[Any]:
        """For tracers, and arrays on a device of the user's choice."""
        try:
            return self._with_options(*arrays)
        except ValueError as error:
            if "compiler_options" not in str(error):  # `vmap` takes them, but `grad` stages the call as `jit` does
                raise
        return self._jitted(*arrays)

    def compiled_through_jit(self, arrays: list[Any]) -> Compiled:
        return self._with_options.lower(*arrays).compile()

    def _compile(self) -> Compiled | None:
        types = self._call.types
        with garbage.collected_rarely():
            traced = self._jitted.trace(*(jax.ShapeDtypeStruct(s, dtype, weak_type=weak) for s, dtype, weak in types))
            if not _is_closed(traced, len(types)):
                return None
            lowered = traced.lower()
        text, signature = lowered.as_text(), (types, [type_of(result) for result in traced.jaxpr.out_avals])
        self.lines = text.count("\n")
        return store.compiled(lowered, text, signature, dict(self._call.options))

    @functools.cached_property
    def _with_options(self) -> Any:
        if not self._call.options:
            return self._jitted
        return jax.jit(self._flat, compiler_options=known(dict(self._call.options)))


def split(tree: Any) -> tuple[list[Any], Static]:
    leaves, structure = jax.tree.flatten(tree)
    others = tuple(None if eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct) else leaf for leaf in leaves)
    arrays = [leaf for leaf, other in zip(leaves, others, strict=True) if other is None]
    return arrays, Static(structure, others, tuple(map(type, others)))


def type_of(abstract: Any) -> tuple[Any, ...]:
    return abstract.shape, abstract.dtype, abstract.weak_type


def _is_closed(traced: Traced, arguments: int) -> bool:
    jaxpr = traced.jaxpr
    return len(jaxpr.in_avals) == arguments and not any(isinstance(value, jax.core.Tracer) for value in jaxpr.consts)
