"""A new algorithm: five pure methods on the unit cube. It then works with `build`, `run`, `minimize` and studies."""

import jax
import jax.numpy as jnp

import jgpso


class HillClimber(jgpso.Algorithm):
    stride: float = 0.05  # a number is a leaf, so a sweep over it compiles once

    def design(self, key, dim):
        return jax.random.uniform(key, (10, dim))

    def start(self, key, points, values):
        return points[jnp.argmin(values)], values.min()  # the search: any pytree of arrays

    def ask(self, search, key):
        best, _ = search
        return search, jnp.clip(best + self.stride * jax.random.normal(key, (4, len(best))), 0, 1)

    def tell(self, search, points, values):
        return self.observe(search, points[jnp.argmin(values)], values.min())

    def observe(self, search, point, value):
        best, best_value = search
        return jnp.where(value < best_value, point, best), jnp.minimum(value, best_value)


if __name__ == "__main__":
    runs = jgpso.run(HillClimber(), jgpso.problems.ackley(dim=2), jax.random.key(0), budget=210, repeats=5)
    print(runs.best_value)
