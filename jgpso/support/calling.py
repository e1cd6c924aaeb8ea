"""Calling compiled code from Python, set up for many small factorisations."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import scipy.linalg  # noqa: F401 (loads the LAPACK that jaxlib calls, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_earlier: list[list[tuple[Any, int]]] = []  # the libraries that each call in progress has limited, with their threads


def call(compiled: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return jax.block_until_ready(compiled(*arguments))


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """More threads make small factorisations many times slower as soon as another process holds a core."""
    # The limit is the whole process's, so overlapping calls undo it in reverse order, whichever ends first.
    with _lock:
        _earlier.append([(library, count) for library in _blas() if (count := library.get_num_threads()) != 1])
        for library, _ in _earlier[-1]:
            library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            for library, count in _earlier.pop():
                library.set_num_threads(count)


@functools.cache
def _blas() -> list[Any]:
    """The loaded libraries. The controller's own `limit` describes each of them in full at every call."""
    return ThreadpoolController().select(user_api="blas").lib_controllers
