"""Variables as a tree: tune a small equinox network that swings a pendulum up, and holds it there."""

import equinox as eqx
import jax
import jax.numpy as jnp

import jgpso

STEPS, DT, TORQUE = 120, 0.05, 6.0  # gravity pulls with up to 10, so the pendulum must swing first


def heights(policy):
    """From -1, hanging at rest, to 1, upright."""

    def step(state, _):
        angle, speed = state
        torque = TORQUE * policy(jnp.array([jnp.sin(angle), jnp.cos(angle), speed / 4]))
        speed += DT * (10 * jnp.sin(angle) + torque)
        return (angle + DT * speed, speed), jnp.cos(angle)

    return jax.lax.scan(step, (jnp.pi, 0.0), length=STEPS)[1]


# Only the network's structure and its activation functions are used. Its 16 weights become the variables.
network = eqx.nn.MLP(3, "scalar", 3, 1, activation=jnp.tanh, final_activation=jnp.tanh, key=jax.random.key(0))
upper = jax.tree.map(lambda leaf: jnp.full_like(leaf, 3) if eqx.is_array(leaf) else leaf, network)
problem = jgpso.Problem(lambda policy: -heights(policy).mean(), lower=-3, upper=upper)

runs = jgpso.run("SPSO", problem, jax.random.key(0), budget=3000, repeats=4)
best = problem.unravel(runs.best_x[jnp.argmin(runs.best_value)])  # an eqx.nn.MLP
final = heights(best)[-20:].min()
print(f"{problem.dim} weights; in the last second the pendulum stays above a height of {final:.3f}")
