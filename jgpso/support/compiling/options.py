"""What we ask of XLA's CPU compiler."""

import functools
from typing import Any

import jax

_LEVEL = "xla_backend_optimization_level"
_ALWAYS = {
    "xla_cpu_use_fusion_emitters": False,  # the older emitters compile in about half the time
    "xla_cpu_multi_thread_eigen": False,  # our products are too small to share between threads
}


def wanted(brief: bool) -> dict[str, Any]:
    """Level 1 runs as fast as the default and compiles sooner. Level 0 is for a program that is used only briefly."""
    return _ALWAYS | {_LEVEL: 0 if brief or jax.config.read("jax_disable_most_optimizations") else 1}


def known(options: dict[str, Any]) -> dict[str, Any]:
    """XLA's options come and go between releases."""
    if _are_known(*options.items()):
        return options
    return dict(option for option in options.items() if _are_known(option))


@functools.cache
def _are_known(*options: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True
