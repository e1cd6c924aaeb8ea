"""The interval of a noisy estimate that rests on the model alone."""

import numpy as np
import pytest

import jgpso


@pytest.mark.slow
def test_an_estimate_without_repeats_holds_the_truth():
    """At the bottom of a bowl, or at the tip of a cone, which the model rounds off."""

    def holds(seed):
        rng = np.random.default_rng(seed)
        centre, swarm = rng.uniform(-0.6, 0.6, 3), jgpso.algorithm("SPSO", particles=10)
        power = 1 + seed % 2
        optimizer = jgpso.Optimizer([(-1, 1)] * 3, 60, seed, algorithm=swarm, noise=True)
        for _ in range(5):
            xs = optimizer.ask()
            optimizer.tell(xs, np.linalg.norm(xs - centre, axis=1) ** power + rng.normal(0, 0.1, len(xs)))
        result = optimizer.result()
        return abs(result.fun - np.linalg.norm(result.x - centre) ** power) <= 2 * result.fun_sd

    assert np.mean([holds(seed) for seed in range(60)]) >= 0.9
