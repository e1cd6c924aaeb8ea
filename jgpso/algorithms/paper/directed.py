"""The GP-directed swarms of Jakubik, Binding and Feuerriegel (2021): their Algorithm 1 and its variants."""

import abc
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition import named
from jgpso.acquisition.fitted import Fitted
from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_MEMORY, MAX_MODELLED_DIM, Belief
from jgpso.algorithms.modelled import Modelled
from jgpso.algorithms.paper.plain import Swarm
from jgpso.problems import archive
from jgpso.support.padding import Data
from jgpso.swarm.particles import Particles, Point, Points, Values, normal_velocity

_TOLERANCE = 1e-9  # of the search for h, in standardised values


class DirectedSearch(NamedTuple):
    particles: Particles
    memory: Data  # M. The swarm joins it as it moves on, so that no point is in both
    model: Any  # what the surrogate's last fit hands to the next
    forecast: Array  # m and σ at the swarm, from before it was evaluated; for that memory rule only
    moves: Array


class Directed(Swarm, Modelled):
    """The base class of the paper's variants. A subclass needs `steer`, which moves the swarm.

    Each step fits the surrogate to the memory and the swarm, finds the minimiser h of an acquisition from the swarm's
    best point g, and steers by h.

    Args:
        particles: the size of the swarm, and so of a batch.
        omega, phi_p, phi_g: the inertia, and the pulls towards a particle's own best point and towards g.
        move: "componentwise" or "hypersphere".
        speed_limit: in widths of the box.
        surrogate: a name or a `Surrogate`.
        acquisition: a name, or a function of a model and a point.
        kernel, fit, fit_steps, restarts, fit_every: as for `GP`, whose `optimiser` is `fit` here.
        memory: how many earlier points are kept.
        memory_rule, chi: the memory takes the points whose value lies outside m ± `chi` σ. Under "chi", m and σ come
            from the model that was fitted on them; under "forecast", from the one before. "best" takes every point.
    """

    cpu_batch_size: ClassVar[int] = Modelled.cpu_batch_size
    max_dim: ClassVar[int] = MAX_MODELLED_DIM
    usual_acquisition: ClassVar[str] = "mean"
    usual_fit_every: ClassVar[int] = 4  # where h is only one pull of three, the fit can rest

    particles: int = settings.size(50, high=MAX_MEMORY)
    memory: int = settings.size(256, high=MAX_MEMORY)
    memory_rule: str = settings.choice("chi", "forecast", "best")
    chi: float = settings.number(1.15, low=0)
    given_acquisition: Any = settings.acquisition(None, keyword="acquisition")

    def __check_init__(self) -> None:
        if self.given_acquisition is not None and type(self).acquisition is not Directed.acquisition:
            raise ValueError(
                f"acquisition cannot be set, since {type(self).__name__} overrides that method; "
                f"got {self.given_acquisition!r}"
            )

    def sized(self, dim: int, budget: int | None) -> Self:
        """A short run ends before the fit has settled, so its fit does not rest."""
        short = budget is not None and budget <= 20 * dim
        every = self.with_defaults(fit_every=1 if short else self.usual_fit_every) if self.has_gp else self
        return super(Directed, every).sized(dim, budget)

    @property
    def capacity(self) -> int:
        return self.particles + self.memory

    def acquisition(self, model: Fitted, x: Point) -> Array:
        """Lower is better. By default it is the setting `acquisition`, or else `model.mean(x)`."""
        chosen = self.usual_acquisition if self.given_acquisition is None else self.given_acquisition
        return named.acquisition(chosen, getattr(self, "kappa", named.KAPPA))(model, x)

    @abc.abstractmethod
    def steer(self, key: PRNGKeyArray, swarm: Particles, h: Point) -> Particles:
        """The swarm after its move."""

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> DirectedSearch:
        swarm = super().start(key, points, values).particles
        nothing, model = archive.empty(self.memory, points.shape[1]), self.first_model(key, points.shape[1])
        return DirectedSearch(swarm, nothing, model, jnp.zeros((2, self.particles)), jnp.zeros((), jnp.int32))

    def ask(self, search: DirectedSearch, key: PRNGKeyArray) -> tuple[DirectedSearch, Points]:
        fit_key, move_key = jax.random.split(key)
        swarm = search.particles
        carried, model, h = self._consult(search, fit_key)
        moved = self.steer(move_key, swarm, h)
        kept = archive.admit(search.memory, swarm.x, swarm.values, self._remembered(search, model))
        forecast = _forecast(model, moved.x) if self.memory_rule == "forecast" else search.forecast
        return DirectedSearch(moved, kept, carried, forecast, search.moves + 1), moved.x

    def observe(self, search: DirectedSearch, point: Point, value: Array) -> DirectedSearch:
        kept = archive.admit(search.memory, point[None], value[None])
        return super().observe(search, point, value)._replace(memory=kept)

    def belief(self, search: DirectedSearch, key: PRNGKeyArray) -> Belief:
        _, model, h = self._consult(search, jax.random.split(key)[0])
        return Belief.of(model, lambda x: self.acquisition(model, x), h, search.particles.x)

    def _consult(self, search: DirectedSearch, key: PRNGKeyArray) -> tuple[Any, Fitted, Point]:
        swarm = search.particles
        carried, model = self.refit(search.model, archive.joined(search.memory, swarm.x, swarm.values), key)
        h = model.minimiser(self.acquisition, swarm.g, tolerance=self._tolerance(model.data))
        return carried, model, h

    def _tolerance(self, data: Data) -> Array | float:
        """A model that is not fitted in full is not worth searching far below the spread of the swarm's values."""
        return _TOLERANCE + (1e-3 * data.values[: self.particles].std() if (self.fit_every or 1) > 1 else 0)

    def _remembered(self, search: DirectedSearch, model: Fitted) -> Array | bool:
        if self.memory_rule == "best":
            return True
        if self.memory_rule == "forecast":
            residuals, deviations = search.particles.values - search.forecast[0], search.forecast[1]
        else:
            residuals, deviations = (column[: self.particles] for column in model.residuals())
        first_swarm = search.moves == 0
        surprising = jnp.abs(residuals) > self.chi * deviations  # the rule χ
        return first_swarm | surprising


def _forecast(model: Fitted, points: Points) -> Array:
    predictions = jax.vmap(lambda x: model.warp.prediction(model.mean(x), model.with_noise(model.deviation(x))))
    return jnp.nan_to_num(jnp.stack(predictions(points)))


class Attracted(Directed):
    """Variant A: the minimiser of the mean is a third influence on every particle, HI = h - x (eq. 12)."""

    phi_h: float = settings.number(0.75, 0, 100)

    def steer(self, key: PRNGKeyArray, swarm: Particles, h: Point) -> Particles:
        heuristic = h[None] - swarm.x
        return self.fly(key, swarm, [*self.pulls(swarm), self.phi_h * heuristic])


class Relocating(Directed):
    """Variant B: the worst particle jumps to the minimiser of the mean, with a fresh velocity."""

    usual_fit_every: ClassVar[int] = 1

    def steer(self, key: PRNGKeyArray, swarm: Particles, h: Point) -> Particles:
        move_key, velocity_key = jax.random.split(key)
        moved, worst = self.fly(move_key, swarm, self.pulls(swarm)), jnp.argmax(swarm.values)
        return moved._replace(x=moved.x.at[worst].set(h), v=moved.v.at[worst].set(normal_velocity(velocity_key, h)))


class Optimistic(Relocating):
    """Variant C1: it jumps to the minimiser of m - κ σ."""

    usual_acquisition: ClassVar[str] = "bound"

    kappa: float = settings.number(named.KAPPA, low=0)


class Curious(Relocating):
    """Variant C2: it jumps to where σ is highest."""

    usual_acquisition: ClassVar[str] = "deviation"
