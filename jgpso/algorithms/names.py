"""Algorithms by name."""

import pkgutil
from typing import Any

from jgpso.algorithms.base import Algorithm
from jgpso.support import checks, fields

DEFAULT = "adaptive"

# By their paths, since some of them hold others, and a run should load only its own.
_TABLE: dict[str, tuple[str, dict[str, Any]]] = {
    "OPSO": ("paper.plain:Swarm", {"omega": 1.0, "phi_p": 2.0, "phi_g": 2.0, "speed_limit": 1.0}),
    "SPSO": ("paper.plain:Swarm", {}),
    "SPSO2011": ("paper.plain:InformedSwarm", {}),
    "A1": ("paper.directed:Attracted", {"phi_p": 1.2, "phi_g": 1.2}),
    "A2": ("paper.directed:Attracted", {"phi_p": 1.55, "phi_g": 0.75}),
    "A3": ("paper.directed:Attracted", {"phi_p": 0.75, "phi_g": 1.55}),
    "A3-hypersphere": ("paper.directed:Attracted", {"phi_p": 0.75, "phi_g": 1.55, "move": "hypersphere"}),
    "B": ("paper.directed:Relocating", {}),
    "C1": ("paper.directed:Optimistic", {}),
    "C2": ("paper.directed:Curious", {}),
    "BO": ("rivals.bo:BayesianOptimisation", {}),
    "CAL-SAPSO": ("rivals.cal_sapso:CalSapso", {}),
    "GPEME": ("rivals.gpeme:Gpeme", {}),
    "WTA1": ("rivals.wta1:Wta1", {}),
    "GS-SOMA": ("rivals.gs_soma:GsSoma", {}),
    "MAES-ExI": ("rivals.maes:MaesExi", {}),
    "DE": ("populations.differential:DifferentialEvolution", {}),
    "CEM": ("populations.cross_entropy:CrossEntropy", {}),
    "bees": ("populations.bees:Bees", {}),
    "guided": ("populations.guided:Guided", {}),
    "adaptive": ("adaptive.algorithm:Adaptive", {}),
    "islands": ("islands:Islands", {}),
}


def algorithm_names() -> list[str]:
    """The names that `algorithm` takes."""
    return list(_TABLE)


def algorithm(name: str = DEFAULT, **settings: Any) -> Algorithm:
    """The algorithm of this name, in any letter case, with some of its settings changed.

    Settings that are numbers may be traced, so a sweep over them is one `vmap` and compiles once.
    """
    name = checks.one_of("algorithm", name, _TABLE)
    path, preset = _TABLE[name]
    family = pkgutil.resolve_name(f"jgpso.algorithms.{path}")
    names = fields.names(family)
    return family(**preset | {checks.one_of(f"setting of {name}", k, names): value for k, value in settings.items()})


def resolve(given: Any, what: str = "algorithm") -> Algorithm:
    """An algorithm, from itself or its name."""
    if not isinstance(given, str | Algorithm):
        raise TypeError(f"{what} must be a name or come from jgpso.algorithm; got {given!r}")
    return algorithm(given) if isinstance(given, str) else given
