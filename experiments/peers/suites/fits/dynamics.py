"""Models that need a solver of ordinary or partial differential equations, with 3 to 20 parameters."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from experiments.peers.suites.fits.fit import Simulated, solve


def epidemic(p: Array) -> Array:
    """The infected share in the SIR model."""
    contact, recovery, first = p

    def slope(_: Array, y: Array) -> Array:
        new = contact * y[0] * y[1]
        return jnp.array([-new, new - recovery * y[1]])

    return solve(slope, jnp.array([1 - first, first]), 60, 30)[:, 1]


def drug(p: Array) -> Array:
    """The concentration in the blood after a dose by mouth, with a tissue compartment and saturable clearance."""
    absorption, outward, inward, clearance, saturation, volume = p

    def slope(_: Array, y: Array) -> Array:
        gut, blood, tissue = y
        exchange, cleared = outward * blood - inward * tissue, clearance * blood / (saturation + blood)
        return jnp.array([-absorption * gut, absorption * gut - exchange - cleared, exchange])

    return solve(slope, jnp.array([10.0, 0, 0]), 16, 48)[:, 1] / volume


def predation(p: Array) -> Array:
    """Lotka and Volterra's model over a cycle and a half. The last two parameters are the first populations."""

    def slope(_: Array, logs: Array) -> Array:
        return jnp.array([p[0] - p[1] * jnp.exp(logs[1]), p[2] * jnp.exp(logs[0]) - p[3]])

    return jnp.exp(solve(slope, jnp.log(p[4:]), 14, 28))


def invasion(p: Array) -> Array:
    """Fisher's equation with a drift, on 30 cells."""
    diffusion, drift, growth, capacity = p

    def slope(_: Array, u: Array) -> Array:
        padded = jnp.pad(u, 1, mode="edge")
        return diffusion * jnp.diff(padded, 2) - drift * (u - padded[:-2]) + growth * u * (1 - u / capacity)

    return solve(slope, jnp.exp(-(jnp.arange(30.0) ** 2) / 4) / 2, 12, 6, steps=16)[:, ::2]


def fermenter(p: Array) -> Array:
    """Cells, sugar and product in a batch, with Monod's growth, which the product inhibits."""
    rate, saturation, inhibition, cell_yield, product_yield, death, inoculum = p

    def slope(_: Array, y: Array) -> Array:
        cells, sugar, product = jnp.maximum(y, 0)
        growth = rate * cells * sugar / (saturation + sugar) / (1 + product / inhibition)
        return jnp.array([growth - death * cells, -growth / cell_yield, product_yield * growth])

    return solve(slope, jnp.array([inoculum, 10, 0]), 24, 24, steps=16)


def reactions(p: Array) -> Array:
    """Mass action in A + B = C, C = D, 2 D = E, A -> E and C -> B. Only A, C and E are measured."""

    def slope(_: Array, y: Array) -> Array:
        a, b, c, d, e = y
        bound, turned, paired = p[0] * a * b - p[1] * c, p[2] * c - p[3] * d, p[4] * d**2 - p[5] * e
        changes = [-bound - p[6] * a, p[7] * c - bound, bound - turned - p[7] * c, turned - 2 * paired]
        return jnp.array([*changes, paired + p[6] * a])

    return solve(slope, jnp.array([1, 0.8, 0, 0, 0]), 10, 25)[:, ::2]


def wall(p: Array) -> Array:
    """The heat equation in twelve layers of two cells each. One face is heated in cycles, and the other is cold."""

    def slope(t: Array, u: Array) -> Array:
        return jnp.diff(jnp.repeat(p, 2) * jnp.diff(jnp.pad(u, 1).at[0].set(1 + jnp.sin(t / 4))))

    return solve(slope, jnp.zeros(23), 60, 12, steps=48)[:, 1::2]


def building(p: Array) -> Array:
    """Seven storeys sway after a push. Each has a stiffness and a damper, and all stiffen as they bend."""

    def slope(_: Array, y: Array) -> Array:
        strain, rate = jnp.diff(y, prepend=0)
        return jnp.array([y[1], jnp.diff(p[:7] * (strain + strain**3) + p[7:] * rate / 4, append=0)])

    return solve(slope, jnp.array([jnp.zeros(7), jnp.linspace(0, 1, 7) ** 2]), 12, 24)[:, 0]


def community(p: Array) -> Array:
    """Four competing species, from three starts: their rates of growth and the matrix of their competition."""
    starts = jnp.log(jnp.array([[0.1, 0.1, 0.1, 0.1], [1, 0.05, 0.6, 0.05], [0.05, 0.8, 0.1, 1.2]]))
    return jnp.exp(solve(lambda _, logs: p[None, :4] - jnp.exp(logs) @ p[4:].reshape(4, 4), starts, 10, 10))


_COMPETITION = [1.2, 0.3, 0.6, 0.2, 0.5, 0.9, 0.2, 0.4, 0.15, 0.5, 1.1, 0.6, 0.4, 0.25, 0.3, 0.8]
_KINETICS = np.array([1.5, 0.3, 0.8, 0.25, 1.2, 0.15, 0.1, 0.35])

MODELS = [
    Simulated(epidemic, [0.45, 0.14, 0.004], [0.1, 0.03, 1e-4], [1, 0.4, 0.02]),
    Simulated(drug, [1.3, 0.6, 0.25, 1.8, 2.5, 4], [0.3, 0.1, 0.03, 0.3, 1, 1], [4, 2, 1.5, 6, 20, 10], 0.01, log=True),
    Simulated(predation, [0.55, 0.028, 0.024, 0.8, 33, 6], [0.3, 0.01, 0.01, 0.4, 15, 2], [1, 0.05, 0.05, 1.2, 50, 12]),
    Simulated(invasion, [0.7, 0.35, 0.8, 1.4], [0.05, 0, 0.1, 0.5], [2.5, 1.5, 2, 3]),
    Simulated(
        fermenter,
        [0.5, 1.6, 4, 0.45, 0.9, 0.03, 0.12],
        [0.2, 0.5, 1, 0.2, 0.2, 0, 0.02],
        [0.9, 5, 12, 0.8, 2, 0.1, 0.4],
        0.01,
    ),
    Simulated(reactions, _KINETICS, 0.02, 5, 0.01, log=True),
    Simulated(wall, [2, 2.6, 1.1, 0.7, 1.5, 3, 2.2, 0.9, 1.3, 2.4, 1.7, 1], 0.3, 5, 0.005, log=True),
    Simulated(building, [3.4, 3, 2.1, 2.6, 1.8, 1.5, 1.2, 1.6, 0.8, 2, 1.1, 0.7, 1.4, 0.9], 0.3, 4.5),
    Simulated(community, [1, 0.7, 1.3, 0.9, *_COMPETITION], 0.02, 2, 0.01),
]
