"""Fit the four rates of a predator and prey model to noisy counts, with their standard deviations."""

import numpy as np
from scipy.integrate import solve_ivp

import jgpso

TIMES, TRUE_RATES = np.linspace(0, 6, 25), np.array([1.1, 0.4, 0.9, 0.2])


def populations(birth, predation, death, growth):
    def change(t, y):
        prey, predators = y
        return prey * (birth - predation * predators), predators * (growth * prey - death)

    return solve_ivp(change, (0, 6), [6, 2], t_eval=TIMES, rtol=1e-6).y


def residuals(counts, **rates):
    return populations(**rates) - counts


counts = populations(*TRUE_RATES) + np.random.default_rng(0).normal(0, 0.02, (2, len(TIMES)))
guess = {"birth": 1.4, "predation": 0.5, "death": 0.7, "growth": 0.15}
bounds = dict.fromkeys(guess, jgpso.Real(0.05, 3, log=True))
result = jgpso.minimize(residuals, bounds, budget=50, args=(counts,), residuals=True, x0=guess)

for name, rate, deviation, truth in zip(result.names, result.x, result.x_sd, TRUE_RATES, strict=True):
    print(f"{name:10} {rate:.3f} ± {deviation:.3f}   (truly {truth})")
