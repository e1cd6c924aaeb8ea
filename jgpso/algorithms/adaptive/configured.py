"""The settings of `adaptive`, their checks, and the parts that they stand for."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.acquisition import named
from jgpso.algorithms import settings
from jgpso.algorithms.adaptive import defaults, draws, restarts
from jgpso.algorithms.adaptive.parts import Parts
from jgpso.algorithms.base import MAX_MEMORY, Algorithm
from jgpso.problems.kind import Kind
from jgpso.support import fields
from jgpso.support.warning import warn
from jgpso.surrogates.base import Surrogate
from jgpso.surrogates.local import gp
from jgpso.surrogates.table import check_shapes
from jgpso.swarm.particles import Point, Points

_OF_THE_DRAWS = ("omega", "phi_p", "phi_g", "phi_h", "kick")
_OF_THE_SWARM = ("moves", "scouts", "jump", "wide", "probes", "late_probes", "improvement", "diving", "knowledge")
_REMOVED = ("remember",)


class Configured(Algorithm):
    """Settings that default to None follow from the problem and the budget.

    Each idea can be turned off: by a rate, share or weight of 0, by a size of 1, or by its switch.
    """

    max_dim: ClassVar[int] = 1000

    particles: int = settings.size(None, high=512)
    memory: int = settings.size(None, 4, MAX_MEMORY)
    initial: int = settings.size(None, high=MAX_MEMORY)
    candidates: int = settings.size(None, high=256)
    omega: float = settings.number(0.42, -1, 1)
    phi_p: float = settings.number(0.75, 0, 100)
    phi_g: float = settings.number(1.55, 0, 100)
    phi_h: float = settings.number(0.75, 0, 100)
    kappa: float = settings.number(0.5, low=0)
    kick: float = settings.number(1, 0, 100)
    scouts: float = settings.number(1, low=0)
    metric_rate: float = settings.number(gp.DEFAULTS["metric_rate"], 0, 100)
    kernel: kernels.Kernel = settings.kernel(gp.DEFAULTS["kernel"])
    fit: Any = settings.optimiser(gp.DEFAULTS["optimiser"], gp.OPTIMISERS)
    quadratic: bool = settings.switch(True)
    warp: bool = settings.switch(True)
    jump: bool = settings.switch(True)
    start_over: bool = settings.switch(True)
    fit_steps: float = settings.number(None, 0, 1000)
    relevance: float = settings.number(1, 0, 100)
    wide: float = settings.number(None, 0, 1)
    probes: float = settings.number(None, 0, 1)
    late_probes: float = settings.number(None, 0, 1)
    separable: bool = settings.switch(True)
    improvement: bool = settings.switch(True)
    remember: bool = settings.switch(True)
    kind: Kind = settings.kind()
    surrogate: Surrogate = settings.surrogate("local", kw_only=True)
    acquisition: Any = settings.acquisition(None)
    moves: Any = settings.function(None)
    restart: Any = settings.function(None)
    diving: bool = settings.switch(True)
    knowledge: bool = settings.switch(True)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in fields.changed(self, _REMOVED):
            warn(f"{name} has no effect: its idea paid on no suite, and adaptive no longer has it")
            setattr(self, name, self.__dataclass_fields__[name].default)  # so that copies do not say it again

    def __check_init__(self) -> None:
        """A setting of a part that has been replaced would do nothing."""
        replaced = {
            "surrogate": () if isinstance(self.surrogate, gp.LocalGP) else defaults.OF_THE_GP,
            "acquisition": () if self.acquisition is None else ("improvement", "knowledge"),
            "moves": () if self.moves is None else _OF_THE_DRAWS,
            "restart": () if self.restart is None else ("start_over",),
        }
        for part, own in replaced.items():
            for name in fields.changed(self, own):
                raise ValueError(
                    f"{name} is a setting of the usual {part}, which is replaced; got {getattr(self, name)!r}"
                )

    def for_kind(self, kind: Kind) -> Self | None:
        """A fit has a model and moves of its own. Settings of the usual ones ask for those, on the sum of squares."""
        if kind.residuals and not self.kind.residuals:
            usual = eqx.tree_equal(self.surrogate, gp.LocalGP()) is True
            if kind.noisy or not usual or fields.changed(self, [*defaults.OF_THE_GP, *_OF_THE_DRAWS, *_OF_THE_SWARM]):
                return None
        return dataclasses.replace(self, kind=kind)

    def design_near(self, key: PRNGKeyArray, guess: Point, spread: Array) -> Points:
        return defaults.near_a_guess(self.kind, super().design_near(key, guess, spread), spread)

    def sized(self, dim: int, budget: int | None) -> Self:
        sizes = defaults.sizes(self.kind, dim, budget, self.particles)
        if not isinstance(self.surrogate, gp.LocalGP):
            del sizes["fit_steps"]
        elif self.surrogate.memory is not None:
            self = dataclasses.replace(self, memory=self.surrogate.memory)
        sized = super().sized(dim, budget).with_defaults(**sizes)
        sized._check_parts(dim)
        return sized

    def parts(self, dim: int, moving: int | None = None) -> Parts:
        """For steps in which this many particles are `moving`, by default all."""
        return defaults.parts(self.kind, dim, defaults.Settings(**vars(self)), moving or self.particles)

    def _check_parts(self, dim: int) -> None:
        if self.acquisition is not None and self.kind.objectives > 1:
            raise ValueError(
                f"acquisition scores one objective, and the problem has {self.kind.objectives}; "
                f'got {self.acquisition!r}. Leave it out, or make this algorithm the base of "islands"'
            )
        check_shapes(self.surrogate, self.memory, dim)
        named.check(self.acquisition, dim)
        if self.moves is not None:
            draws.check(self.moves, dim)
        if self.restart is not None:
            restarts.check(self.restart)
