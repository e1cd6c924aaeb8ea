"""Modules under their earlier paths. A pickle names a class by its path, and must open after the class has moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_RIVALS = ("archived", "bo", "cal_sapso", "gpeme", "gs_soma", "maes", "wta1")
_SUITES = ("cec", "cec_basic", "classic", "constrained", "formulas", "tradeoffs")
_SURROGATES = ("", ".base", ".forest", ".interpolation", ".network", ".rbf", ".split", ".table")
_LOCAL = (".local", ".local.gp", ".local.metric", ".local.model")
_MOVED = {
    **{name: f"support.{name}" for name in ("checks", "draw", "fields", "precision", "trees")},
    **{f"algorithms.{name}": f"algorithms.rivals.{name}" for name in _RIVALS},
    **{f"algorithms.{name}": f"algorithms.paper.{name}" for name in ("directed", "plain")},
    **{f"records{name}": f"recommend{name}" for name in ("", ".best", ".fronts", ".recorder")},
    **{f"problems.{name}": f"problems.suites.{name}" for name in _SUITES},
    **{f"surrogates{name}": f"models{name}" for name in _SURROGATES + _LOCAL},
    **{f"gp{name}": f"models.gp{name}" for name in ("", ".fit", ".kernel")},
    "gp.acquisition": "acquisition.scores",
    "gp.memory": "problems.archive",
    "gp.padding": "support.padding",
    "gp.search": "acquisition.search",
    "gp.targets": "models.targets",
    "surrogates.fitted": "acquisition.fitted",
    "surrogates.gp": "models.gp.surrogate",
    "surrogates.local.alone": "models.local.model",
    "surrogates.local.prior": "models.local.kernel",
    "algorithms.adaptive.prior": "models.local.kernel",
    "turbo": "methods.turbo",
    "blackbox.driver": "blackbox.minimize",
    "blackbox.plots": "explanation.plots",
    "blackbox.variables": "blackbox.space.variables",
    "blackbox.views": "explanation.table",
}


class _Forwarder:
    """An import hook for those paths alone."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "jgpso" and rest in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(f"jgpso.{_MOVED[module.__name__.partition('.')[2]]}")


def forward() -> None:
    sys.meta_path.insert(0, _Forwarder())
