"""Compiled programs on disk, each under a digest of its lowered text. Whatever goes wrong here costs a compilation.

JAX's own cache can only be turned on for the whole process. If the user has done that, it serves in place of this one.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import tempfile
import threading
import uuid
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from jgpso.support.compiling import folder
from jgpso.support.compiling.options import known

_SEAL_BYTES = 32
_LOG_LEVELS = {"DEBUG": 0, "INFO": 0, "WARNING": 1, "ERROR": 2, "CRITICAL": 3}
# The text holds only a number for a Python function that the program calls, so it does not say what that does.
_CALLS_PYTHON = re.compile(r"custom_call @\"?\w*(?:callback|CustomSPMDPartitioning)")
_loading = threading.Lock()


def fresh(name: str) -> str:
    """A name to lower a program under. JAX's cache must not know it: what comes from there serialises without code."""
    return name if _jax_has_a_cache() else f"{name}_{uuid.uuid4().hex}"


def compiled(lowered: Lowered, text: str, signature: Any, options: dict[str, Any]) -> Compiled:
    """`signature` has what the text leaves out of the program's types, such as which integers are random keys."""
    if _jax_has_a_cache() or _CALLS_PYTHON.search(text) or (place := folder.find()) is None:
        return lowered.compile(known(options))
    if not hasattr(getattr(lowered, "_lowering", None), "const_args"):  # a digest would miss the program's data
        _say_it_is_off()
        return lowered.compile(known(options))
    devices = [device.id for device in getattr(lowered._lowering, "_device_list", None) or ()]
    entry = place / _digest(text, (signature, devices, options, _constants(lowered)))
    if (program := _load(entry, lowered)) is None:
        _save(entry, program := lowered.compile(known(options)))
        folder.trim(place)
    return program


@functools.cache
def _say_it_is_off() -> None:
    message = f"jgpso cannot store the programs that JAX {jax.__version__} compiles, so each process compiles its own"
    warnings.warn(f"{message}. Upgrade jgpso, or set JGPSO_CACHE_MB=0 to hide this", RuntimeWarning, stacklevel=1)


def _constants(lowered: Lowered) -> list[str]:
    """Digests of the large arrays that a function closes over. Newer JAX leaves them out of the text."""
    arrays: list[Any] = lowered._lowering.const_args
    plain = (jax.random.key_data(a) if jax.dtypes.issubdtype(a.dtype, jax.dtypes.prng_key) else a for a in arrays)
    return [hashlib.sha256(np.asarray(array).tobytes()).hexdigest() for array in plain]


def _jax_has_a_cache() -> bool:
    settings = jax.config.values
    return bool(settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"])


def _digest(text: str, details: Any) -> str:
    unnamed = re.sub(r"module @\S+", "module", text, count=1)
    settings = sorted(item for item in jax.config.values.items() if "cache" not in item[0] and "_log" not in item[0])
    compiler = jax.__version__, jaxlib.__version__, settings, os.environ.get("XLA_FLAGS"), _machine()
    return hashlib.sha256(repr((details, compiler)).encode() + unnamed.encode()).hexdigest()


def _machine() -> Any:
    """XLA compiles for this processor's instructions, and splits loops by its cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return platform.system(), platform.machine(), _processor(), cores


@functools.cache
def _processor() -> Any:
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        lines = []
    return [line for line in lines if line.startswith(("model", "flags", "Features", "CPU"))] or platform.node()


def _load(entry: Path, lowered: Lowered) -> Compiled | None:
    try:
        content = entry.read_bytes()
        seal, packed = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if seal != _seal(entry, packed):
            return None
        code, device_ids = pickle.loads(zlib.decompress(packed))
        by_id = {device.id: device for device in jax.local_devices(backend="cpu")}
        devices = [by_id[number] for number in device_ids]
        with _loading, _without_false_alarms():
            program = serialize_executable.deserialize_and_load(code, lowered.in_tree, lowered.out_tree, "cpu", devices)
    except Exception:
        return None
    with contextlib.suppress(OSError):
        entry.touch()  # the least recently used go first
    return program


def _save(entry: Path, program: Compiled) -> None:
    """Before its first call, after which XLA can no longer serialise a sort."""
    with contextlib.suppress(Exception):
        device_ids = [device.id for device in program.runtime_executable().local_devices()]  # type: ignore[union-attr]
        packed = zlib.compress(pickle.dumps((serialize_executable.serialize(program)[0], device_ids)), 1)
        with tempfile.NamedTemporaryFile(dir=entry.parent, delete=False) as draft:
            draft.write(_seal(entry, packed) + packed)
        Path(draft.name).replace(entry)


def _seal(entry: Path, packed: bytes) -> bytes:
    """It covers the name too, so that one program never passes for another."""
    return hashlib.sha256(entry.name.encode() + packed).digest()


@contextlib.contextmanager
def _without_false_alarms() -> Iterator[None]:
    """jaxlib logs doubts about versions and processors at each load. An entry's name has settled both."""
    set_level = getattr(getattr(jaxlib, "utils", None), "absl_set_min_log_level", lambda level: None)
    usual = _LOG_LEVELS.get(jax.config.values["jax_logging_level"], int(os.environ.get("TF_CPP_MIN_LOG_LEVEL", 1)))
    set_level(_LOG_LEVELS["CRITICAL"])
    try:
        yield
    finally:
        set_level(usual)
