"""jgpso as a sampler for Optuna. It needs the extra `optuna`."""

try:
    import optuna as _  # noqa: F401
except ImportError as error:
    raise ImportError("jgpso.optuna needs Optuna: install jgpso with its extra [optuna]") from error

from jgpso.optuna.sampler import Sampler

__all__ = ["Sampler"]
