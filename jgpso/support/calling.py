"""Calling compiled code from Python, set up for many small factorisations."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import scipy.linalg  # noqa: F401 (loads the LAPACK that jaxlib calls, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)
_lock = threading.Lock()
_limits: list[Any] = []


def call(compiled: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return jax.block_until_ready(compiled(*arguments))


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """More threads make small factorisations many times slower as soon as another process holds a core."""
    # The limit is the whole process's, so overlapping calls undo it in reverse order, whichever ends first.
    with _lock:
        _limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()
