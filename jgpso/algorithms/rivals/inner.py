"""A swarm that searches a cheap function, such as a surrogate, with the settings of Wang, Jin and Doherty (2017)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from jgpso.support import draw
from jgpso.swarm.confinement import mirror
from jgpso.swarm.moves import componentwise
from jgpso.swarm.particles import Particles, Point, latin_hypercube, launch

_ITERATIONS, _PHI = 100, 1.49445


def swarm_search(
    function: Callable[[Point], Array], key: PRNGKeyArray, lower: Point, upper: Point, particles: int
) -> Point:
    """The best point found in the box. The inertia falls from 0.9 to 0.4."""
    keys = jax.random.split(key, _ITERATIONS + 2)

    def in_box(u: ArrayLike) -> Point:
        return jnp.clip(lower + u * (upper - lower), lower, upper)

    def iterate(swarm: Particles, t: Array) -> tuple[Particles, None]:
        values = jax.vmap(lambda u: function(in_box(u)))(swarm.x)
        swarm = swarm.arrive(swarm.x, jnp.where(jnp.isnan(values), jnp.inf, values))
        pulls = _PHI * (swarm.p - swarm.x), _PHI * (swarm.g[None] - swarm.x)
        v = jnp.clip((0.9 - 0.5 * t / _ITERATIONS) * swarm.v + componentwise(keys[t], pulls), -0.5, 0.5)
        return swarm._replace(x=mirror(swarm.x + v), v=v), None

    x = latin_hypercube(keys[-1], particles, len(lower))
    unevaluated = launch(x, draw.uniform(keys[-2], x.shape) - 0.5, jnp.full(particles, jnp.inf))
    return in_box(jax.lax.scan(iterate, unevaluated, jnp.arange(_ITERATIONS + 1))[0].g)
