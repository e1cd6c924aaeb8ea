"""Test functions in their plain form, which the classic problems and CEC2013 share. Each has the minimum 0."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Vector = Float[Array, "D"]


def ackley(z: Vector) -> Array:
    return 20 + jnp.e - 20 * jnp.exp(-0.2 * jnp.sqrt(jnp.mean(z**2))) - jnp.exp(jnp.mean(jnp.cos(2 * jnp.pi * z)))


def griewank(z: Vector) -> Array:
    return 1 + jnp.sum(z**2) / 4000 - jnp.prod(jnp.cos(z / jnp.sqrt(jnp.arange(1.0, len(z) + 1))))


def rastrigin(z: Vector) -> Array:
    return jnp.sum(z**2 - 10 * jnp.cos(2 * jnp.pi * z) + 10)


def rosenbrock_terms(z: Vector, following: Vector) -> Vector:
    return 100 * (z**2 - following) ** 2 + (z - 1) ** 2


def rosenbrock(z: Vector) -> Array:
    return jnp.sum(rosenbrock_terms(z[:-1], z[1:]))
