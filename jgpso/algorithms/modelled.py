"""The settings and the running fit of every algorithm that a surrogate directs."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.acquisition import named, search
from jgpso.acquisition.fitted import Fitted, fitted, unfitted
from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_MODELLED_DIM, Algorithm
from jgpso.models.base import Surrogate
from jgpso.models.gp.fit import OPTIMISERS
from jgpso.models.gp.surrogate import DEFAULTS, GP
from jgpso.models.table import check_shapes
from jgpso.problems.kind import Kind
from jgpso.support import fields
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point

_OF_THE_GP = {name: name for name in ("kernel", "fit_steps", "restarts", "fit_every")} | {"fit": "optimiser"}


class Modelled(Algorithm):
    """`kernel`, `restarts` and the fit's settings serve each GP in the `surrogate` that does not set its own."""

    max_dim: ClassVar[int] = MAX_MODELLED_DIM

    kernel: kernels.Kernel = settings.kernel(DEFAULTS["kernel"])
    fit: Any = settings.optimiser(DEFAULTS["optimiser"], OPTIMISERS)
    fit_steps: int = settings.size(DEFAULTS["fit_steps"], high=1000)
    restarts: int = settings.size(DEFAULTS["restarts"], 0, 100)
    surrogate: Surrogate = settings.surrogate("gp")
    fit_every: int = settings.size(None, high=1000)

    def __check_init__(self) -> None:
        if self.has_gp:
            return
        for name in fields.changed(self, _OF_THE_GP):
            given, surrogate = getattr(self, name), type(self.surrogate).__name__
            raise ValueError(
                f"{name} is a setting of a GP (parts.GP), and the surrogate is a {surrogate}; got {given!r}"
            )

    @property
    def has_gp(self) -> bool:
        return bool(GP.found_in(self.surrogate))

    @property
    @abc.abstractmethod
    def capacity(self) -> int:
        """How many rows a fit is given, once the algorithm is sized."""

    def sized(self, dim: int, budget: int | None) -> Self:
        sized = super().sized(dim, budget)
        check_shapes(sized._completed(), sized.capacity, dim)
        named.check(settings.values(sized).get("acquisition"), Kind(), dim)
        return sized

    def first_model(self, key: PRNGKeyArray, dim: int) -> Any:
        return unfitted(self._completed(), jax.random.fold_in(key, 1), self.capacity, dim)

    def refit(self, carried: Any, data: Data, key: PRNGKeyArray) -> tuple[Any, Fitted]:
        """What to hand to the next fit, and the model of these evaluations."""
        found = fitted(self._completed(), carried, key, data)
        return found.carried, found

    def minimiser(
        self, function: Callable[[Point], Array], start: Point, key: PRNGKeyArray, calls: int = 40, **descent: Any
    ) -> Point:
        """A local minimiser of a function of the model's predictions: by their gradients, if they have any."""
        return search.minimiser(function, start, key, calls, differentiable=self.surrogate.differentiable, **descent)

    def _completed(self) -> Surrogate:
        return GP.completed_in(self.surrogate, **{theirs: getattr(self, ours) for ours, theirs in _OF_THE_GP.items()})
