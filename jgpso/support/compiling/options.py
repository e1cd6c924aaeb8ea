"""What we ask of XLA's CPU compiler."""

import functools
from typing import Any

import jax

_LEVEL = "xla_backend_optimization_level"
_ALWAYS = {"xla_cpu_use_fusion_emitters": False}  # the older emitters compile in about half the time


def wanted(level: int | None) -> dict[str, Any]:
    """The options for a level of optimisation, or none at all for None."""
    if level is None:
        return {}
    return _ALWAYS | {_LEVEL: 0 if jax.config.read("jax_disable_most_optimizations") else level}


def known(level: int | None) -> dict[str, Any]:
    """Those of them that XLA takes. Its options come and go between releases."""
    return dict(filter(_is_known, wanted(level).items()))


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True
