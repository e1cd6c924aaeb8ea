"""SPSO2011's random topology: which particles tell which of their bests."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jgpso.support import draw
from jgpso.swarm.particles import Values

Links = Bool[Array, "receiver informant"]


def draw_links(key: PRNGKeyArray, particles: int, informants: float) -> Links:
    """Each particle informs itself, and each other one with probability 1 - (1 - 1/S)^K."""
    chance = 1 - (1 - 1 / particles) ** informants
    return (draw.uniform(key, (particles, particles)) < chance) | jnp.eye(particles, dtype=bool)


def best_informants(links: Links, p_values: Values) -> Int[Array, "N"]:
    # An informant whose evaluations all failed must still rank before a stranger.
    ranked = jnp.minimum(p_values, jnp.finfo(p_values.dtype).max)
    return jnp.argmin(jnp.where(links, ranked[None], jnp.inf), axis=1)
