"""On a CPU, a `vmap` over runs with a model takes them in turn."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jgpso
from jgpso.support.batching import in_turn


def test_each_member_runs_its_own_branch_alone_and_gradients_pass():
    taken = []

    def branch(name, x):
        jax.debug.callback(lambda: taken.append(name))
        return x**3

    def function(power, x):
        return jax.lax.cond(x > 0, lambda: branch("up", x), lambda: branch("down", x) * power)

    xs = jnp.array([1.0, 2, 3])
    np.testing.assert_allclose(jax.vmap(lambda x: in_turn(function, 2, x))(xs), [1, 8, 27])
    jax.effects_barrier()
    assert taken == ["up"] * 3
    slopes = jax.grad(lambda xs: jax.vmap(lambda x: in_turn(lambda x: x**3, x))(xs).sum())(xs)
    np.testing.assert_allclose(slopes, [3, 12, 27])


class Steps(jgpso.Algorithm):
    """It goes by `step()`, which may close over a tracer."""

    step: Any

    def design(self, key, dim):
        return jnp.zeros((1, dim))

    def start(self, key, points, values):
        return points

    def ask(self, search, key):
        return search + self.step(), search + self.step()

    def tell(self, search, points, values):
        return search

    observe = tell


def test_a_part_may_close_over_what_is_batched_or_differentiated():
    def reached(length):
        problem = jgpso.Problem(lambda x: -x[0], [0], [1])
        return jgpso.run(Steps(jax.tree_util.Partial(lambda: length)), problem, jax.random.key(0), 4).best_x[0, 0]

    lengths = jnp.array([0.1, 0.2])
    np.testing.assert_allclose(jax.vmap(reached)(lengths), [0.3, 0.6], rtol=1e-6)
    np.testing.assert_allclose(jax.vmap(jax.grad(reached))(lengths), 3)
    np.testing.assert_allclose(jax.grad(lambda lengths: jax.vmap(reached)(lengths).sum())(lengths), 3)
