"""Algorithms by name."""

from typing import Any

from jgpso.algorithms.adapter import Adapted
from jgpso.algorithms.adaptive.algorithm import Adaptive
from jgpso.algorithms.base import Algorithm
from jgpso.algorithms.islands import Islands, split_up
from jgpso.algorithms.paper.directed import Attracted, Curious, Optimistic, Relocating
from jgpso.algorithms.paper.plain import InformedSwarm, Swarm
from jgpso.algorithms.populations.bees import Bees
from jgpso.algorithms.populations.cross_entropy import CrossEntropy
from jgpso.algorithms.populations.differential import DifferentialEvolution
from jgpso.algorithms.populations.guided import Guided
from jgpso.algorithms.rivals.bo import BayesianOptimisation
from jgpso.algorithms.rivals.cal_sapso import CalSapso
from jgpso.algorithms.rivals.gpeme import Gpeme
from jgpso.algorithms.rivals.gs_soma import GsSoma
from jgpso.algorithms.rivals.maes import MaesExi
from jgpso.algorithms.rivals.wta1 import Wta1
from jgpso.algorithms.settings import names as setting_names
from jgpso.problems.kind import Kind
from jgpso.support import checks

DEFAULT = "adaptive"

_TABLE: dict[str, tuple[type[Algorithm], dict[str, Any]]] = {
    "OPSO": (Swarm, {"omega": 1.0, "phi_p": 2.0, "phi_g": 2.0, "speed_limit": 1.0}),
    "SPSO": (Swarm, {}),
    "SPSO2011": (InformedSwarm, {}),
    "A1": (Attracted, {"phi_p": 1.2, "phi_g": 1.2}),
    "A2": (Attracted, {"phi_p": 1.55, "phi_g": 0.75}),
    "A3": (Attracted, {"phi_p": 0.75, "phi_g": 1.55}),
    "A3-hypersphere": (Attracted, {"phi_p": 0.75, "phi_g": 1.55, "move": "hypersphere"}),
    "B": (Relocating, {}),
    "C1": (Optimistic, {}),
    "C2": (Curious, {}),
    "BO": (BayesianOptimisation, {}),
    "CAL-SAPSO": (CalSapso, {}),
    "GPEME": (Gpeme, {}),
    "WTA1": (Wta1, {}),
    "GS-SOMA": (GsSoma, {}),
    "MAES-ExI": (MaesExi, {}),
    "DE": (DifferentialEvolution, {}),
    "CEM": (CrossEntropy, {}),
    "bees": (Bees, {}),
    "guided": (Guided, {}),
    "adaptive": (Adaptive, {}),
    "islands": (Islands, {}),
}


def algorithm_names() -> list[str]:
    """The names that `algorithm` takes."""
    return list(_TABLE)


def algorithm(name: str = DEFAULT, **settings: Any) -> Algorithm:
    """The algorithm of this name, in any letter case, with some of its settings changed.

    Settings that are numbers may be traced, so a sweep over them is one `vmap` and compiles once.
    """
    name = checks.one_of("algorithm", name, _TABLE)
    family, preset = _TABLE[name]
    names = setting_names(family)
    return family(**preset | {checks.one_of(f"setting of {name}", k, names): value for k, value in settings.items()})


def resolve(given: Any, what: str = "algorithm") -> Algorithm:
    """An algorithm, from itself or its name."""
    if not isinstance(given, str | Algorithm):
        raise TypeError(f"{what} must be a name or come from jgpso.algorithm; got {given!r}")
    return algorithm(given) if isinstance(given, str) else given


def suited(given: Any, kind: Kind, dim: int, budget: int | None) -> Algorithm:
    """The algorithm, or a wrapper around it, that takes this kind of problem, with every size settled."""
    chosen = resolve(given)
    if not kind.plain or kind.grids:
        able = chosen.for_kind(kind)
        chosen = able or (split_up(chosen).for_kind(kind) if kind.objectives > 1 else Adapted(chosen, kind=kind))
    return chosen.sized(dim, budget)
