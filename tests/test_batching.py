"""On a CPU, a `vmap` over runs with a model takes them in turn."""

import jax
import jax.numpy as jnp
import numpy as np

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
