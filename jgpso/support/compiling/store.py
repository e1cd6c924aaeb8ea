"""Compiled programs on disk. Whatever goes wrong here costs a compilation.

JAX's own cache can only be turned on for the whole process. If the user has done that, it serves in place of this one.
"""

import contextlib
import copyreg
import functools
import hashlib
import io
import os
import pickle
import platform
import re
import sys
import tempfile
import threading
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled

from jgpso.support.compiling import fingerprint, folder

_SEAL_BYTES = 32
_LOG_LEVELS = {"DEBUG": 0, "INFO": 0, "WARNING": 1, "ERROR": 2, "CRITICAL": 3}
# The text holds only a number for a Python function that the program calls, so it does not say what that does.
CALLS_PYTHON = re.compile(r"custom_call @\"?\w*(?:callback|CustomSPMDPartitioning)")
_loading = threading.Lock()

# JAX 0.12 pickles a copy of this marker. A loaded program's results would then differ in type from all other arrays.
if _layout := getattr(sys.modules.get("jax._src.layout"), "AutoLayoutSingleton", None):
    copyreg.pickle(_layout, lambda _: "AutoLayout")


def jax_has_a_cache() -> bool:
    settings = jax.config.values
    return bool(settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"])


def entry_for_call(call: Any) -> Path | None:
    """Where the program of a call belongs, if every part of it is built in."""
    return _entry(lambda: fingerprint.of(call))


def entry_for_text(lowered: Any, text: str, signature: Any) -> Path | None:
    """The same for any program. `signature` has what its text leaves out, such as which integers are random keys."""

    def identity() -> Any:
        arrays = lowered._lowering.const_args  # newer JAX leaves large constants out of the text
        plain = (jax.random.key_data(a) if jax.dtypes.issubdtype(a.dtype, jax.dtypes.prng_key) else a for a in arrays)
        constants = [hashlib.sha256(np.asarray(array).tobytes()).digest() for array in plain]
        devices = [device.id for device in lowered._lowering._device_list or ()]
        return re.sub(r"module @\S+", "module", text, count=1), signature, constants, devices

    return _entry(identity)


def load(entry: Path | None) -> tuple[Compiled, Any] | None:
    """The program, and the notes that were saved with it."""
    if entry is None:
        return None
    try:
        content = entry.read_bytes()
        if content[:_SEAL_BYTES] != _seal(entry, content[_SEAL_BYTES:]):
            return None
        (code, takes, gives), device_ids, notes = pickle.loads(zlib.decompress(content[_SEAL_BYTES:]))
        by_id = {device.id: device for device in jax.local_devices(backend="cpu")}
        devices = [by_id[number] for number in device_ids]
        _link_lapack()
        with _loading, _without_false_alarms():
            program = serialize_executable.deserialize_and_load(code, takes, gives, "cpu", devices)
    except Exception:
        return None
    with contextlib.suppress(OSError):
        entry.touch()  # the least recently used go first
    return program, notes


def save(entry: Path, program: Compiled, notes: Any) -> None:
    """Before its first call, after which XLA can no longer serialise a sort."""
    with contextlib.suppress(Exception):
        device_ids = [device.id for device in program.runtime_executable().local_devices()]  # type: ignore[union-attr]
        packed = zlib.compress(_pickled((serialize_executable.serialize(program), device_ids, notes)), 1)
        with tempfile.NamedTemporaryFile(dir=entry.parent, delete=False) as draft:
            draft.write(_seal(entry, packed) + packed)
        Path(draft.name).replace(entry)
    folder.trim(entry.parent)


def can_hold(notes: Any) -> bool:
    with contextlib.suppress(Exception):
        return bool(pickle.loads(_pickled(notes)) == notes)
    return False


def _entry(identity: Any) -> Path | None:
    if jax_has_a_cache() or (place := folder.find()) is None:
        return None
    try:
        # It has what is no setting, such as the current mesh. Newer JAX shows an address there.
        context = re.sub(r" at 0x\w+", "", repr(sys.modules["jax._src.config"].trace_context()))
        if (program := identity()) is None:
            return None
    except (AttributeError, KeyError):  # JAX has renamed something private
        _say_it_is_off()
        return None
    settings = sorted(item for item in jax.config.values.items() if "cache" not in item[0] and "_log" not in item[0])
    compiler = jax.__version__, jaxlib.__version__, jax.default_backend(), os.environ.get("XLA_FLAGS"), _machine()
    return place / hashlib.sha256(repr((program, context, settings, compiler)).encode()).hexdigest()


@functools.cache
def _say_it_is_off() -> None:
    message = f"jgpso cannot store the programs that JAX {jax.__version__} compiles, so each process compiles its own"
    warnings.warn(f"{message}. Upgrade jgpso, or set JGPSO_CACHE_MB=0 to hide this", RuntimeWarning, stacklevel=1)


def _machine() -> Any:
    """XLA compiles for this processor's instructions, and splits loops by its cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return platform.system(), platform.machine(), _processor(), cores


@functools.cache
def _processor() -> Any:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().partition("\n\n")[0].splitlines() if os.access(info, os.R_OK) else []
    return [line for line in lines if line.startswith(("model", "flags", "Features", "CPU"))] or platform.node()


@functools.cache
def _link_lapack() -> None:
    """jaxlib looks up LAPACK's routines when it first lowers one. A loaded program would call null pointers."""
    jax.jit(jax.lax.linalg.cholesky_p.bind).lower(np.eye(2, dtype="float32"))


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """equinox's tree definitions hold a marker that must come back as the same object."""
        return "MISSING" if type(value).__name__ == "_Missing" else NotImplemented


def _pickled(value: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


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
