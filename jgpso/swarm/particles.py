"""Particles and their bests. A failed evaluation has the value +inf, so it never becomes a best."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.support import draw

Point = Float[Array, "D"]
Points = Float[Array, "N D"]
Values = Float[Array, "N"]


class Particles(NamedTuple):
    """A swarm: positions `x`, velocities `v`, their `values`, and personal bests `p` with their `p_values`."""

    x: Points  # positions
    v: Points  # velocities
    values: Values  # f(x)
    p: Points  # personal bests
    p_values: Values  # f(p)

    @property
    def g(self) -> Point:
        """The swarm's best point."""
        return self.p[jnp.argmin(self.p_values)]

    def arrive(self, x: Points, values: Values) -> "Particles":
        """Take up evaluated positions. A personal best gives way only to a strictly lower value (eq. 4)."""
        better = values < self.p_values
        return Particles(x, self.v, values, jnp.where(better[:, None], x, self.p), jnp.minimum(values, self.p_values))

    def adopt(self, point: Point, value: Array) -> "Particles":
        """Let a point from outside the swarm replace the worst personal best, if it is better."""
        worst = jnp.argmax(self.p_values)
        p = jnp.where(value < self.p_values[worst], point, self.p[worst])
        return self._replace(p=self.p.at[worst].set(p), p_values=self.p_values.at[worst].min(value))


def launch(x: Points, v: Points, values: Values) -> Particles:
    return Particles(x, v, values, x, values)


def normal_velocity(key: PRNGKeyArray, x: Array) -> Array:
    """The paper's N(0, 1) on its box of width 200."""
    return draw.normal(key, x.shape) / 200


def uniform_velocity(key: PRNGKeyArray, x: Array) -> Array:
    """SPSO2011's: the way to a uniform point of the box."""
    return draw.uniform(key, x.shape) - x


def latin_hypercube(key: PRNGKeyArray, count: int, dim: int) -> Points:
    """Random points of the unit cube in `dim` variables, from `key`, one in each of `count` slices of every axis."""
    order, within = draw.uniform(key, (2, count, dim))
    return (jnp.argsort(order, axis=0) + within) / count
