"""Compiled programs in the user's cache folder. Whatever goes wrong here costs only a compilation."""

import contextlib
import hashlib
import os
import pickle
import tempfile
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled

from jgpso.support.compiling import compilation_cache

_SEAL_BYTES = 32
_LOG_LEVELS = {"DEBUG": 0, "INFO": 0, "WARNING": 1, "ERROR": 2, "CRITICAL": 3}
_loading = threading.Lock()


def folder() -> Path | None:
    """An entry is code that will run, so nobody else may be able to write there."""
    if (cache := compilation_cache.folder()) is None:
        return None
    programs = cache / compilation_cache.PROGRAMS
    try:
        programs.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = programs.stat()
    except OSError:
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else programs


def load(entry: Path) -> Compiled | None:
    try:
        content = entry.read_bytes()
        seal, packed = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if seal != _seal(entry, packed):
            return None
        (code, inputs, outputs), device_ids = pickle.loads(zlib.decompress(packed))
        by_id = {device.id: device for device in jax.local_devices(backend="cpu")}
        devices = [by_id[number] for number in device_ids]
        # jaxlib finds LAPACK only when it lowers a call to it. Without that, a loaded program crashes the process.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        with _loading, _without_false_alarms():
            compiled = serialize_executable.deserialize_and_load(code, inputs, outputs, "cpu", devices)
    except Exception:
        return None
    with contextlib.suppress(OSError):
        entry.touch()  # the least recently used go first
    return compiled


def save(entry: Path, compiled: Compiled) -> None:
    """Before its first call, after which XLA can no longer serialise a sort."""
    with contextlib.suppress(Exception):
        device_ids = [device.id for device in compiled.runtime_executable().local_devices()]  # type: ignore[union-attr]
        packed = zlib.compress(pickle.dumps((serialize_executable.serialize(compiled), device_ids)), 1)
        with tempfile.NamedTemporaryFile(dir=entry.parent, delete=False) as draft:
            draft.write(_seal(entry, packed) + packed)
        Path(draft.name).replace(entry)
    compilation_cache.trim()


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
