"""What we ask of XLA's CPU compiler."""

import functools
from typing import Any

import jax

_LEVEL = "xla_backend_optimization_level"
_ALWAYS = {
    "xla_cpu_use_fusion_emitters": False,  # the older emitters compile in about half the time
    "xla_cpu_multi_thread_eigen": False,  # our products are too small to share between threads
}


def options(brief: bool) -> dict[str, Any]:
    """Level 1 runs as fast as the default and compiles sooner. Level 0 is for a program that is used only briefly."""
    level = 0 if brief or jax.config.read("jax_disable_most_optimizations") else 1
    return {name: value for name, value in (_ALWAYS | {_LEVEL: level}).items() if _is_known(name, value)}


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda: None, compiler_options={option: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
