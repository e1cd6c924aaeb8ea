"""Where compiled programs are stored, and how much room they may take."""

import contextlib
import os
from pathlib import Path

_LIMIT, _DEFAULT_MB = "JGPSO_CACHE_MB", 256


def find() -> Path | None:
    """None if the cache is off or has no place. An entry is code that will run, so others may not write there."""
    if not _most_bytes():
        return None
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jgpso" / "programs"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (RuntimeError, OSError):  # no home directory, or one that is read-only
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else folder


def trim(folder: Path) -> None:
    """Delete the least recently used entries, until the rest are within the limit."""
    found = []
    for entry in folder.glob("*"):
        with contextlib.suppress(OSError):  # another process may be trimming too
            found.append((entry.stat(), entry))
    room = _most_bytes()
    for status, entry in sorted(found, key=lambda pair: -pair[0].st_mtime):
        if (room := room - status.st_size) < 0:
            with contextlib.suppress(OSError):
                entry.unlink()


def _most_bytes() -> int:
    given = os.environ.get(_LIMIT, "").strip() or str(_DEFAULT_MB)
    if not given.isdecimal():
        raise ValueError(f"{_LIMIT} must be a whole number of megabytes, or 0 for no cache; got {given!r}")
    return int(given) * 10**6
