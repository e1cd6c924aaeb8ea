"""Where and how the search computes. f runs outside this scope, with the user's own settings."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax

from jgpso.support.calling import one_blas_thread


@contextlib.contextmanager
def scope() -> Iterator[None]:
    with on_cpu_in_float64(), one_blas_thread():
        yield


@contextlib.contextmanager
def on_cpu_in_float64() -> Iterator[None]:
    """For this thread only. The matrices are small, an accelerator's memory is f's, and a TPU has no float64."""
    with jax.default_device(_cpu()), jax.enable_x64(True):
        yield


@functools.cache
def _cpu() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None
