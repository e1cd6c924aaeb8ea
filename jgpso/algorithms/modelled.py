"""The settings and the running fit of every algorithm that a surrogate directs."""

import abc
from collections.abc import Callable
from typing import Any, Self

import jax
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.acquisition import named, search
from jgpso.algorithms import settings
from jgpso.algorithms.base import Algorithm
from jgpso.gp.fit import OPTIMISERS
from jgpso.gp.padding import Data
from jgpso.support import fields
from jgpso.surrogates.base import Surrogate
from jgpso.surrogates.fitted import Fitted, fitted
from jgpso.surrogates.gp import DEFAULTS, GP
from jgpso.surrogates.table import check_shapes
from jgpso.swarm.particles import Point

_OF_THE_GP = {name: name for name in ("kernel", "fit_steps", "restarts", "fit_every")} | {"fit": "optimiser"}


class Modelled(Algorithm):
    """`kernel`, `restarts` and the fit's settings serve each GP in the `surrogate` that does not set its own."""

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
        return any(map(_is_gp, jax.tree.leaves(self.surrogate, _is_gp)))

    @property
    @abc.abstractmethod
    def capacity(self) -> int:
        """How many rows a fit is given, once the algorithm is sized."""

    def sized(self, dim: int, budget: int | None) -> Self:
        sized = super().sized(dim, budget)
        check_shapes(sized._completed(), sized.capacity, dim)
        named.check(settings.values(sized).get("acquisition"), dim)
        return sized

    def first_model(self, key: PRNGKeyArray, dim: int) -> Any:
        surrogate = self._completed()
        return surrogate.carried(surrogate.init(jax.random.fold_in(key, 1), self.capacity, dim))

    def refit(self, carried: Any, data: Data, key: PRNGKeyArray) -> tuple[Any, Fitted]:
        """What to hand to the next fit, and the model of these standardised data."""
        found = fitted(self._completed(), carried, data, key)
        return found.carried, found

    def minimiser(
        self, function: Callable[[Point], Array], start: Point, key: PRNGKeyArray, calls: int = 40, **descent: Any
    ) -> Point:
        """A local minimiser of a function of the model's predictions: by their gradients, if they have any."""
        return search.minimiser(function, start, key, calls, differentiable=self.surrogate.differentiable, **descent)

    def _completed(self) -> Surrogate:
        own = {theirs: getattr(self, ours) for ours, theirs in _OF_THE_GP.items()}
        return jax.tree.map(lambda p: p.with_defaults(**own) if _is_gp(p) else p, self.surrogate, is_leaf=_is_gp)


def _is_gp(part: Any) -> bool:
    return isinstance(part, GP)
