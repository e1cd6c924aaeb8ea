"""One function at one shape: traced once, and compiled when it is first needed."""

import functools
import operator
import threading
import uuid
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled

from jgpso.support.compiling import garbage, options, store

_KEY_TYPES = "key<fry>", "key<rbg>", "key<urbg>"  # any other generator is the user's code
type_of = operator.attrgetter("shape", "dtype", "weak_type")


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
    level: int | None


class Variant:
    """JAX's caches hold a trace and its code only while the traced function lives, and that lives here."""

    def __init__(self, call: Call) -> None:
        self.lines = self.last_used = 0  # the lines are of StableHLO, once it is compiled
        self._call, self._lock = call, threading.Lock()  # whoever comes first compiles, and other threads wait
        self._compiled: Compiled | None = None
        self._results = results = list[Static]()

        def flat(*arrays: Any) -> list[Any]:
            found, static = split(call.function(*call.static.joined(arrays)))
            results[:] = [static]
            return found

        # JAX's cache must not know the name of what we store: what comes from there serialises without its code.
        flat.__name__ = call.function.__name__ + ("" if store.jax_has_a_cache() else f"_{uuid.uuid4().hex}")
        # With unused arguments dropped, programs that read different ones could have the same text.
        self._flat, self._jitted = flat, jax.jit(flat, keep_unused=True)

    def result(self, arrays: Iterable[Any]) -> Any:
        return self._results[0].joined(arrays)

    def compiled(self) -> Compiled | None:
        """None if the function closes over a tracer, as an f does under `jax.grad` of a run."""
        with self._lock:
            self._compiled = self._compiled or self._load_or_compile()
            return self._compiled

    def through_jit(self, arrays: list[Any]) -> list[Any]:
        """For tracers, and arrays on a device of the user's choice."""
        try:
            return self.with_options(*arrays)
        except ValueError as error:
            if "compiler_options" not in str(error):  # `vmap` takes them, but `grad` stages the call as `jit` does
                raise
        return self._jitted(*arrays)

    @functools.cached_property
    def with_options(self) -> Any:
        return jax.jit(self._flat, compiler_options=options.known(self._call.level))

    def _load_or_compile(self) -> Compiled | None:
        function, static, types, level = self._call
        signature = repr(types), options.wanted(level)
        has_usual_keys = all(isinstance(dtype, np.dtype) or str(dtype) in _KEY_TYPES for _, dtype, _ in types)
        entry = store.entry_for_call((function, static, signature)) if has_usual_keys else None
        if stored := store.load(entry):
            program, (self._results[:], self.lines) = stored
            return program
        with garbage.collected_rarely():
            traced = self._jitted.trace(*(jax.ShapeDtypeStruct(s, dtype, weak_type=weak) for s, dtype, weak in types))
            jaxpr = traced.jaxpr
            if len(jaxpr.in_avals) != len(types) or any(isinstance(c, jax.core.Tracer) for c in jaxpr.consts):
                return None
            text = (lowered := traced.lower()).as_text()
        self.lines = text.count("\n")
        notes: Any = self._results, self.lines
        if store.CALLS_PYTHON.search(text):
            entry = None
        elif entry is None or not store.can_hold(notes):
            entry, notes = store.entry_for_text(lowered, text, (signature, list(map(type_of, jaxpr.out_avals)))), None
            if stored := store.load(entry):
                return stored[0]
        program = lowered.compile(options.known(level))
        if entry is not None:
            store.save(entry, program, notes)
        return program


def split(tree: Any) -> tuple[list[Any], Static]:
    leaves, structure = jax.tree.flatten(tree)
    classes = tuple(map(type, leaves))
    others = tuple([None if _is_array(cls) else leaf for leaf, cls in zip(leaves, classes, strict=True)])
    arrays = [leaf for leaf, other in zip(leaves, others, strict=True) if other is None]
    return arrays, Static(structure, others, tuple(map(type, others)))


@functools.lru_cache  # `isinstance` takes ten times as long, and a state has a hundred leaves
def _is_array(cls: type) -> bool:
    return issubclass(cls, (jax.Array, jax.core.Tracer, jax.ShapeDtypeStruct, np.ndarray, np.generic))
