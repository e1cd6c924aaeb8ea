"""A name for a program that holds in any process, and changes with everything that changes the program."""

import functools
import hashlib
import io
import os
import pickle
import platform
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

import jgpso

_PACKAGE = Path(jgpso.__file__).parent
_LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "tinygp", "numpy", "scipy")
# Not all of the standard library: a user's own file may well be called wave.py or signal.py.
_VOUCHED_FOR = frozenset({"jgpso", *_LIBRARIES, "builtins", "copyreg", "functools"})
_IMPORTED = _VOUCHED_FOR | {"jaxtyping", *sys.stdlib_module_names}
_PURE = ("algorithms", "gp", "loop", "problems", "recommend", "support.draw", "surrogates", "swarm")
_TRACED = tuple(f"jgpso.{part}" for part in _PURE)


class Unnamed(Exception):
    """The program depends on code whose changes we cannot see."""


def description(static: Any) -> bytes:
    """The static part of a call, if it holds no class or function but ours and those of the libraries we name."""
    pickler = _Describer(buffer := io.BytesIO())
    pickler.fast = True  # equal values give equal bytes, whether or not they are one object
    try:
        pickler.dump(static)
    except Exception as error:  # pickle has many ways to refuse a local function
        raise Unnamed from error
    return buffer.getvalue()


def name(described: bytes) -> str:
    """A digest of the call, our code, the libraries' versions, JAX's settings and the machine."""
    versions = sys.version, [getattr(sys.modules.get(library), "__version__", None) for library in _LIBRARIES]
    settings = {key: value for key, value in jax.config.values.items() if "cache" not in key and "_log" not in key}
    variables = {key: value for key, value in os.environ.items() if key.startswith(("XLA_FLAGS", "EQX_"))}
    around = versions, sorted(settings.items()), sorted(variables.items()), _machine(), list(_loaded())
    return hashlib.sha256(described + _source() + repr(around).encode()).hexdigest()


class _Describer(pickle.Pickler):
    def persistent_id(self, value: Any) -> Any:
        return value.id if isinstance(value, jax.Device) and value.platform == "cpu" else None

    def reducer_override(self, value: Any) -> Any:
        """Pickle comes here for each function, class and object. A wrapper has the module of what it wraps."""
        _vouch_for(getattr(value, "__module__", None) or type(value).__module__, _VOUCHED_FOR)
        return NotImplemented


def _vouch_for(module: str, packages: frozenset[str]) -> None:
    # The bridge to evosax finds its strategies by name, in a table that anyone may add to.
    if module.partition(".")[0] not in packages or module == "jgpso.evosax":
        raise Unnamed


def _source() -> bytes:
    files, digest = _first_reading()
    # After an edit or an upgrade, the files no longer say what this process runs.
    if not files or any(file.stat().st_mtime > jgpso._IMPORTED_AT for file in files):
        raise Unnamed
    return digest


@functools.cache
def _first_reading() -> tuple[list[Path], bytes]:
    files = sorted(_PACKAGE.rglob("*.py"))
    return files, hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).digest()


def _loaded() -> Iterator[Any]:
    """The names in our traced modules as they are now, since a user may have patched one."""
    for module_name, module in sorted(sys.modules.copy().items()):
        if module_name.startswith(_TRACED):
            yield from _members(module, module_name)


def _members(holder: Any, module: str) -> Iterator[Any]:
    for key, value in sorted(vars(holder).copy().items()):
        if key.startswith("__"):
            continue
        if isinstance(value, type) and value.__module__ == module and value is not holder:
            yield from _members(value, module)
        elif isinstance(value, type):
            _vouch_for(value.__module__, _IMPORTED)
        else:
            yield key, _outline(value)


def _outline(value: Any) -> Any:
    if isinstance(value, types.FunctionType):
        _vouch_for(value.__globals__["__name__"], _IMPORTED)  # `functools.wraps` copies `__module__`
        return value.__qualname__
    if isinstance(value, tuple | list | dict):
        return [_outline(item) for item in (value.items() if isinstance(value, dict) else value)]
    return value if isinstance(value, int | float | str) else type(value).__name__


def _machine() -> Any:
    """XLA compiles for this processor's instructions, and splits loops by its cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        lines = []
    processor = [line for line in lines if line.startswith(("model", "flags", "Features", "CPU"))] or platform.node()
    return platform.system(), platform.machine(), processor, cores, jax.local_device_count("cpu")
