"""Every kind of problem under a user's own transformations. These are traced and lowered, and compile nothing."""

import functools

import jax
import jax.numpy as jnp
import pytest

import jgpso

KINDS = {
    "constraints": {"outcome_constraints": 2},
    "labels": {"choices": [0, 3]},
    "noise": {"noisy": True},
    "objectives": {"objectives": 3},
    "all": {"objectives": 2, "outcome_constraints": 1, "noisy": True, "choices": [0, 3]},
}
ALGORITHM = jgpso.algorithm("islands", swarms=2, particles=4)


def problem(kind):
    outputs = KINDS[kind].get("objectives", 1) + KINDS[kind].get("outcome_constraints", 0)
    return jgpso.Problem(lambda x, key=None: jnp.resize(x, outputs), 0, [1, 1], **KINDS[kind])


@pytest.mark.parametrize(
    "kind",
    [
        "constraints",
        "labels",
        "objectives",
        pytest.param("noise", marks=pytest.mark.slow),
        pytest.param("all", marks=pytest.mark.slow),
    ],
)
def test_a_step_keeps_its_shapes_and_precision_under_vmap_and_scan(kind, dtype):
    init, step = jgpso.build(ALGORITHM, problem(kind), budget=40)

    def one(key):
        return jax.lax.scan(lambda state, key: (step(state, key), None), init(key), jax.random.split(key, 3))[0]

    with jax.numpy_rank_promotion("raise"):
        states = jax.eval_shape(jax.vmap(one), jax.random.split(jax.random.key(0), 5))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(states) if leaf.dtype.kind == "f"} == {dtype}
    objectives = KINDS[kind].get("objectives")
    assert states[1].shape == ((5, 40, objectives) if objectives else (5,))


@pytest.mark.slow
def test_run_lowers_for_accelerators_with_full_precision_products():
    run = functools.partial(jgpso.run, ALGORITHM, problem("all"), budget=30, repeats=3, batch_size=3)
    with jax.enable_x64(False):
        module = jax.export.export(jax.jit(lambda key: tuple(run(key))), platforms=["cuda", "tpu"])(jax.random.key(0))
    lines = module.mlir_module().splitlines()
    assert all("HIGHEST" in line for line in lines if "stablehlo.dot_general" in line)
    assert not any("callback" in line or "xf64>" in line for line in lines if "stablehlo." in line)
