"""Tracing makes millions of objects that all stay alive, and Python's collector would walk them again and again."""

import contextlib
import gc
import threading
from collections.abc import Iterator

_ALLOCATIONS = 100_000  # between collections; an f that runs meanwhile still has its garbage collected
_lock = threading.Lock()
_thresholds: list[tuple[int, ...]] = []


@contextlib.contextmanager
def collected_rarely() -> Iterator[None]:
    # The threshold is the whole process's, so overlapping uses undo it in reverse order, whichever ends first.
    with _lock:
        _thresholds.append(usual := gc.get_threshold())
        gc.set_threshold(usual[0] and max(usual[0], _ALLOCATIONS))
    try:
        yield
    finally:
        with _lock:
            gc.set_threshold(*_thresholds.pop())
