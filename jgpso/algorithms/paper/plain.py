"""Swarms without a GP: OPSO, SPSO and SPSO2011."""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_PARTICLES, Algorithm
from jgpso.support import draw
from jgpso.swarm.confinement import clip, rebound
from jgpso.swarm.informants import Links, best_informants, draw_links
from jgpso.swarm.moves import MOVES
from jgpso.swarm.particles import Particles, Point, Points, Values, launch, normal_velocity, uniform_velocity


class SwarmSearch(NamedTuple):
    particles: Particles


class Swarm(Algorithm):
    """v ← ω v + move(φp CI, φg SI), then x ← x + v."""

    cpu_batch_size: ClassVar[int] = 64

    particles: int = settings.size(50, high=MAX_PARTICLES)
    omega: float = settings.number(0.42, -10, 10)
    phi_p: float = settings.number(1.55, 0, 100)
    phi_g: float = settings.number(1.55, 0, 100)
    speed_limit: float = settings.number(1e3, low=0)  # in widths of the box; the default only prevents overflow
    move: str = settings.choice(*MOVES)

    def design(self, key: PRNGKeyArray, dim: int) -> Points:
        return draw.uniform(key, (self.particles, dim))

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> Any:
        return SwarmSearch(launch(points, normal_velocity(key, points), values))

    def pulls(self, swarm: Particles) -> list[Points]:
        cognitive, social = swarm.p - swarm.x, swarm.g[None] - swarm.x
        return [self.phi_p * cognitive, self.phi_g * social]

    def fly(self, key: PRNGKeyArray, swarm: Particles, pulls: list[Points]) -> Particles:
        v = self.omega * swarm.v + MOVES[self.move](key, pulls)
        v = clip(v, -self.speed_limit, self.speed_limit)
        x, v = rebound(swarm.x + v, v)
        return swarm._replace(x=x, v=v)

    def ask(self, search: Any, key: PRNGKeyArray) -> tuple[Any, Points]:
        swarm = self.fly(key, search.particles, self.pulls(search.particles))
        return search._replace(particles=swarm), swarm.x

    def tell(self, search: Any, points: Points, values: Values) -> Any:
        return search._replace(particles=search.particles.arrive(points, values))

    def observe(self, search: Any, point: Point, value: Array) -> Any:
        return search._replace(particles=search.particles.adopt(point, value))


class InformedSearch(NamedTuple):
    particles: Particles
    links: Links
    stalled: Array  # whether the last iteration failed to lower the swarm's best


class InformedSwarm(Swarm):
    """SPSO2011 (Clerc, 2012), in its synchronous form: a particle hears only its informants."""

    omega: float = settings.number(1 / (2 * math.log(2)), -10, 10)
    phi_p: float = settings.number(0.5 + math.log(2), 0, 100)
    phi_g: float = settings.number(0.5 + math.log(2), 0, 100)
    informants: float = settings.number(3, low=0)
    move: str = settings.choice("hypersphere", "componentwise")

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> InformedSearch:
        swarm = launch(points, uniform_velocity(key, points), values)
        return InformedSearch(swarm, jnp.eye(self.particles, dtype=bool), stalled=jnp.array(True))

    def ask(self, search: InformedSearch, key: PRNGKeyArray) -> tuple[InformedSearch, Points]:
        links_key, move_key = jax.random.split(key)
        swarm = search.particles
        links = jnp.where(search.stalled, draw_links(links_key, self.particles, self.informants), search.links)
        best = best_informants(links, swarm.p_values)
        cognitive, social = swarm.p - swarm.x, swarm.p[best] - swarm.x
        # Its own best informant has two points, not three: G = x + φp CI / 2.
        alone = (best == jnp.arange(self.particles))[:, None]
        pulls = [jnp.where(alone, 1.5, 1) * self.phi_p * cognitive, jnp.where(alone, 0, self.phi_g * social)]
        swarm = self.fly(move_key, swarm, pulls)
        return search._replace(particles=swarm, links=links), swarm.x

    def tell(self, search: InformedSearch, points: Points, values: Values) -> InformedSearch:
        return super().tell(search, points, values)._replace(stalled=values.min() >= search.particles.p_values.min())
