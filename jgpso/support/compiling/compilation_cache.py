"""The user's cache folder, and JAX's own cache there, which the command line turns on. This file imports no JAX."""

import contextlib
import importlib
import os
import zlib
from pathlib import Path

PROGRAMS = "programs"  # the subfolder of `jgpso.support.compiling.store`
_LIMIT, _DEFAULT_MB = "JGPSO_CACHE_MB", 256
_CHECKED = ".jgpso-checked"  # an empty file, as old as the last check


def folder() -> Path | None:
    """None if the cache is turned off, or has no place."""
    if _most_bytes():
        with contextlib.suppress(RuntimeError, OSError):  # without a home directory there is no cache
            own = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jgpso"
            if os.access(next(folder for folder in (own, *own.absolute().parents) if folder.exists()), os.W_OK):
                return own
    return None


def trim() -> None:
    """Delete the oldest entries, until the rest are within the limit."""
    if (own := folder()) is None:
        return
    found = []
    for entry in [*own.glob("*-cache"), *own.glob(f"{PROGRAMS}/*")]:
        with contextlib.suppress(OSError):  # another process may be trimming too
            found.append((entry.stat(), entry))
    room = _most_bytes()
    for status, entry in sorted(found, key=lambda pair: -pair[0].st_mtime):
        if (room := room - status.st_size) < 0:
            with contextlib.suppress(OSError):
                entry.unlink()


def use() -> None:
    """Through the environment, so that workers inherit it and the user's own choice stands."""
    if own := folder():
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(own))
        trim()
    if chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        with contextlib.suppress(OSError):
            _drop_torn_entries(Path(chosen))
    # jaxlib 0.9 logs pages of false alarms about processor features whenever it loads from the cache.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")


def _most_bytes() -> int:
    given = os.environ.get(_LIMIT, "").strip() or str(_DEFAULT_MB)
    if not given.isdecimal():
        raise ValueError(f"{_LIMIT} must be a whole number of megabytes, or 0 for no cache; got {given!r}")
    return int(given) * 10**6


def _drop_torn_entries(folder: Path) -> None:
    """JAX writes an entry in place and never replaces one, so a kill or a full disk would leave a warning for ever."""
    checked = folder / _CHECKED
    since = checked.stat().st_mtime if checked.exists() else 0
    new = [entry for entry in folder.glob("*-cache") if entry.is_file() and entry.stat().st_ctime >= since]
    for entry in new:
        if not _is_whole(entry.read_bytes()):
            entry.unlink(missing_ok=True)
    if new:
        checked.touch()


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard if that is installed, and with zlib otherwise."""
    with contextlib.suppress(zlib.error):
        return bool(zlib.decompress(entry))
    for module in ("compression.zstd", "zstandard"):
        with contextlib.suppress(Exception):  # each has errors of its own, or is not installed
            return bool(importlib.import_module(module).decompress(entry))
    return False
