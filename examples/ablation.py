"""An ablation in one compiled call: `vmap` over the weight of the GP's influence."""

import jax
import jax.numpy as jnp

import jgpso

problem, key = jgpso.problems.griewank(dim=10, shift=True), jax.random.key(0)


def best_values(weight):
    algorithm = jgpso.algorithm("A3", particles=10, phi_h=weight)
    return jgpso.run(algorithm, problem, key, budget=110, repeats=11).best_value


weights = jnp.array([0, 0.25, 0.75, 1.5])
medians = jnp.median(jax.vmap(best_values)(weights), axis=1)
for weight, median in zip(weights, medians, strict=True):
    print(f"phi_h = {weight:4}: median {median:.3g}")
