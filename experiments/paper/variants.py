"""A3 without a model."""

from typing import Any

import jax

import jgpso
from jgpso.parts import Particles

A3 = jgpso.algorithm("A3")


class Control(type(jgpso.algorithm("SPSO"))):
    """A3 with h = g: the third pull goes to the swarm's best point, where A3's search of its GP starts."""

    phi_p: float = A3.phi_p
    phi_g: float = A3.phi_g
    phi_h: float = A3.phi_h

    def pulls(self, swarm: Particles) -> list[jax.Array]:
        return [*super().pulls(swarm), self.phi_h * (swarm.g[None] - swarm.x)]

    def ask(self, search: Any, key: jax.Array) -> tuple[Any, jax.Array]:
        return super().ask(search, jax.random.split(key)[1])  # A3's own draws, so that only h differs
