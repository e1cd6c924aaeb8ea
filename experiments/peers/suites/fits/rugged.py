"""Fits with many minima: of frequencies, positions and delays."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from experiments.peers.suites.fits.fit import Simulated, solve

_T = np.linspace(0, 1, 80)
_BEACONS = np.array([[0.1, 0.15], [0.5, 0.05], [0.85, 0.25]])
_LINKS = np.array([[0, 3], [1, 3], [1, 4], [2, 4], [0, 5], [3, 4], [3, 5], [4, 6], [5, 6], [2, 6], [4, 5]])


def ringing(p: Array) -> Array:
    amplitude, cycles, phase, decay = p
    return amplitude * jnp.exp(-decay * _T) * jnp.sin(2 * jnp.pi * cycles * _T + phase)


def duffing(p: Array) -> Array:
    """A forced oscillator whose spring stiffens."""
    damping, stiffness, force, frequency = p

    def slope(t: Array, y: Array) -> Array:
        return jnp.array([y[1], force * jnp.cos(frequency * t) - damping * y[1] - stiffness * y[0] - y[0] ** 3])

    return solve(slope, jnp.array([1.0, 0]), 25, 60)[:, 0]


def two_tones(p: Array) -> Array:
    amplitudes, cycles, phases = p.reshape(3, 2, 1)
    return jnp.sum(amplitudes * jnp.sin(2 * jnp.pi * cycles * _T[None] + phases), axis=0)


def spectrum(p: Array) -> Array:
    """Three Gaussian lines."""
    heights, centres, widths = p.reshape(3, 3, 1)
    return jnp.sum(heights * jnp.exp(-(((_T[None] - centres) / widths) ** 2)), axis=0)


def coating(p: Array) -> Array:
    """The reflectance of two films on silicon, from 0.4 to 0.8 µm, by their thicknesses and indices."""
    indices, wavelengths = jnp.array([1, p[2], p[3], 3.9]), 0.4 + 0.4 * _T
    fresnel = -jnp.diff(indices) / (indices[:-1] + indices[1:])
    reflected = fresnel[2]
    for film in (1, 0):
        delayed = reflected * jnp.exp(-4j * jnp.pi * indices[film + 1] * p[film] / wavelengths)
        reflected = (fresnel[film] + delayed) / (1 + fresnel[film] * delayed)
    return jnp.abs(reflected) ** 2


def neuron(p: Array) -> Array:
    """The voltage in FitzHugh and Nagumo's model."""
    a, b, c = p

    def slope(_: Array, y: Array) -> Array:
        return jnp.array([c * (y[0] - y[0] ** 3 / 3 + y[1]), (a - y[0] - b * y[1]) / c])

    return solve(slope, jnp.array([-1.0, 1]), 40, 80, steps=12)[:, 0]


def planet(p: Array) -> Array:
    """A star's radial velocity at uneven times."""
    amplitude, period, eccentricity, periastron, phase = p
    anomaly = mean = 2 * jnp.pi * _T[::2] ** 1.5 / period + phase
    for _ in range(6):
        anomaly -= (anomaly - eccentricity * jnp.sin(anomaly) - mean) / (1 - eccentricity * jnp.cos(anomaly))
    true = jnp.arctan2(jnp.sqrt(1 - eccentricity**2) * jnp.sin(anomaly), jnp.cos(anomaly) - eccentricity)
    return amplitude * (jnp.cos(true + periastron) + eccentricity * jnp.cos(periastron))


def echoes(p: Array) -> Array:
    """Three echoes of Ricker's wavelet."""
    strengths, delays = p.reshape(2, 3, 1)
    squared = ((_T[None] - delays) / 0.07) ** 2
    return jnp.sum(strengths * (1 - 2 * squared) * jnp.exp(-squared), axis=0)


def cycles(p: Array) -> Array:
    """The prey in Lotka and Volterra's model, over four cycles."""

    def slope(_: Array, logs: Array) -> Array:
        return jnp.array([p[0] - p[1] * jnp.exp(logs[1]), p[2] * jnp.exp(logs[0]) - p[3]])

    return solve(slope, jnp.log(jnp.array([2, 0.5])), 25, 50)[:, 0]


def sensors(p: Array) -> Array:
    """Some of the distances among four sensors and three beacons in a plane."""
    places = jnp.vstack([_BEACONS, p.reshape(4, 2)])
    return jnp.linalg.norm(places[_LINKS[:, 0]] - places[_LINKS[:, 1]], axis=1)


def slits(p: Array) -> Array:
    """The light behind two slits."""
    brightness, centre, width, distance, background = p
    return background + brightness * (jnp.sinc(width * (_T - centre)) * jnp.cos(jnp.pi * distance * (_T - centre))) ** 2


def chirp(p: Array) -> Array:
    amplitude, cycles, sweep, phase = p
    return amplitude * jnp.sin(2 * jnp.pi * (cycles + sweep * _T) * _T + phase)


MODELS = [
    Simulated(ringing, [1.3, 7.3, 0.9, 1.2], [0.2, 1, -4, 0], [3, 12, 4, 5]),
    Simulated(duffing, [0.2, 0.8, 0.9, 1.9], [0.05, 0.1, 0.1, 0.5], [0.8, 3, 2, 3]),
    Simulated(two_tones, [1, 0.6, 2.7, 6.2, 0.5, -1.4], np.repeat([0.1, 1, -4], 2), np.repeat([2, 8, 4], 2)),
    Simulated(
        spectrum,
        [1, 0.55, 0.8, 0.18, 0.47, 0.83, 0.04, 0.07, 0.05],
        np.repeat([0.1, 0, 0.02], 3),
        np.repeat([2, 1, 0.15], 3),
    ),
    Simulated(coating, [0.42, 0.23, 1.46, 2.05], [0.05, 0.05, 1.3, 1.7], [0.8, 0.6, 1.7, 2.5]),
    Simulated(neuron, [0.2, 0.2, 3], [-0.8, -0.8, 0.5], [0.8, 0.8, 7]),
    Simulated(planet, [1.2, 0.23, 0.35, 1, -0.7], [0.2, 0.1, 0, -4, -4], [3, 0.8, 0.7, 4, 4]),
    Simulated(echoes, [1, -0.6, 0.45, 0.22, 0.51, 0.78], np.repeat([-1.5, 0], 3), np.repeat([1.5, 1], 3)),
    Simulated(cycles, [1.3, 0.9, 0.7, 1.0], 0.2, 3),
    Simulated(sensors, [0.3, 0.45, 0.7, 0.55, 0.2, 0.8, 0.75, 0.9], -0.5, 1.2, 0.01),
    Simulated(slits, [1.4, 0.42, 2.6, 8.5, 0.1], [0.3, 0.1, 1, 3, 0], [3, 0.9, 6, 14, 0.5]),
    Simulated(chirp, [0.9, 2.4, 3.1, -0.8], [0.2, 0.5, 0, -4], [2, 6, 5, 4]),
]
