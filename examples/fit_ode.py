"""Fit the four rates of a predator and prey model to noisy counts."""

import numpy as np
from scipy.integrate import solve_ivp

import jgpso

TIMES, TRUE_RATES = np.linspace(0, 6, 25), np.array([1.1, 0.4, 0.9, 0.2])


def populations(rates):
    birth, predation, death, growth = rates

    def change(t, y):
        prey, predators = y
        return prey * (birth - predation * predators), predators * (growth * prey - death)

    return solve_ivp(change, (0, 6), [6, 2], t_eval=TIMES, rtol=1e-6).y


def misfit(rates, counts):
    return np.mean((populations(rates) - counts) ** 2)


counts = populations(TRUE_RATES) + np.random.default_rng(0).normal(0, 0.02, (2, len(TIMES)))
result = jgpso.minimize(misfit, [jgpso.Real(0.05, 3, log=True)] * 4, budget=300, args=(counts,))
print(f"Found {result.x.round(2)}; the true rates are {TRUE_RATES}")
