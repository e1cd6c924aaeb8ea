"""What jgpso is timed against."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import tinygp
from scipy import optimize

import jgpso
from jgpso.models.gp.descent import Descent, Iterate, descend
from jgpso.models.gp.exact import with_evidence
from jgpso.models.gp.fit import BoxedLikelihood, lbfgs
from jgpso.models.gp.likelihood import no_evidence
from jgpso.models.gp.surrogate import GP, Model
from jgpso.models.targets import training_data

_PARTICLES = 50


def scikit_learn_a3(f: Callable[[np.ndarray], np.ndarray], dim: int, budget: int, seed: int) -> float:
    """A3 by the paper's recipe: scikit-learn's GP with ten restarts at every step, and L-BFGS-B on its mean.

    `f` takes a batch of points of the unit cube.
    """
    from sklearn import gaussian_process
    from sklearn.gaussian_process import kernels

    rng, shape = np.random.default_rng(seed), (_PARTICLES, dim)
    x, v = rng.random(shape), rng.normal(0, 1 / 200, shape)
    swarm = np.column_stack([x, f(x)])  # a row is a point and its value
    bests, memory = swarm.copy(), swarm[:0]
    weight = kernels.ConstantKernel(1, (1e-4, 1e4))
    kernel = weight * kernels.RBF(1, (1e-3, 1e2)) + weight + kernels.WhiteKernel(1e-2, (1e-8, 10))
    for _ in range(budget // len(x) - 1):
        data, x, g = np.vstack([memory, swarm]), swarm[:, :-1], bests[bests[:, -1].argmin(), :-1]
        y = (data[:, -1] - data[:, -1].mean()) / data[:, -1].std()
        gp = gaussian_process.GaussianProcessRegressor(kernel, n_restarts_optimizer=10, random_state=seed)
        with warnings.catch_warnings(action="ignore"):
            kernel = gp.fit(data[:, :-1], y).kernel_
            m, sigma = gp.predict(x, return_std=True)
        h = optimize.minimize(lambda u, gp=gp: gp.predict(u[None])[0], g, bounds=[(0, 1)] * dim).x
        memory = np.vstack([memory, swarm[(np.abs(y[-len(x) :] - m) > 1.15 * sigma) | (len(memory) == 0)]])
        r = rng.random((3, *shape))
        v = 0.42 * v + 0.75 * r[0] * (bests[:, :-1] - x) + 1.55 * r[1] * (g - x) + 0.75 * r[2] * (h - x)
        inside = np.clip(x + v, 0, 1)
        v[inside != x + v] *= -0.5
        swarm = np.column_stack([inside, f(inside)])
        bests = np.where(swarm[:, -1:] < bests[:, -1:], swarm, bests)
    return bests[:, -1].min()


class _ByAutodiff(BoxedLikelihood):
    def nll_and_grad(self, theta: jax.Array, kept: Iterate | None = None) -> Iterate:
        data = self.data

        def loss(theta: jax.Array) -> tuple[jax.Array, Any]:
            process = self.family.process(theta, data)[0]
            solver = tinygp.GaussianProcess(process.kernel, data.points, covariance_value=process.gram(data)).solver
            whitened = solver.solve_triangular(data.values)
            amplitude, weights = jnp.sum(whitened**2, 0) / data.count, solver.solve_triangular(whitened, transpose=True)
            found = no_evidence(len(weights), 1)._replace(amplitude=amplitude, weights=weights)
            return jnp.log(amplitude[0]) / 2 + solver.normalization() / data.count, found

        (value, found), gradient = jax.value_and_grad(loss, has_aux=True)(theta)
        return Iterate(theta, value, gradient, found)


class PlainTinygp(GP):
    """Our GP with the same optimiser and steps, but with tinygp's own likelihood, by autodiff, at full capacity."""

    def fit(self, model: Model, key: Any, points: jax.Array, values: jax.Array) -> Model:
        (data, scale), family, start = training_data(points, values), self.family(), model.theta
        data = data._replace(values=data.values[:, None])
        unfitted = Iterate(family.safe, jnp.array(jnp.inf, float), 0 * start, no_evidence(len(points), 1))
        first = Descent(unfitted, start, lbfgs().init(start), jnp.array(0))
        steps = jnp.where(model.fits == 0, 20, self.fit_steps)
        theta, _, _, found = descend(_ByAutodiff(family, data), lbfgs(), first, steps).kept
        process = family.process(theta, data)[0]
        solver = tinygp.GaussianProcess(process.kernel, data.points, covariance_value=process.gram(data)).solver
        swarm_rows = solver.solve_triangular(jnp.eye(len(data.points), _PARTICLES))
        found = found._replace(precisions=found.precisions.at[:_PARTICLES].set(jnp.sum(swarm_rows**2, axis=0)))
        return model._replace(
            theta=theta, fits=model.fits + 1, posterior=with_evidence(process, data, found), scale=scale
        )


def evosax_pso(problem: jgpso.Problem, particles: int, budget: int, repeats: int) -> Callable[[], Any]:
    """evosax's PSO with SPSO's coefficients, under one `jit` and `vmap`. It does no work to stay in the box."""
    from evosax.algorithms import PSO

    pso = PSO(population_size=particles, solution=problem.lower)
    params = pso.default_params.replace(inertia_coeff=0.42, cognitive_coeff=1.55, social_coeff=1.55)

    def one(key: jax.Array) -> jax.Array:
        def iterate(state: Any, key: jax.Array) -> tuple[Any, None]:
            x, state = pso.ask(key, state, params)
            return pso.tell(key, x, jax.vmap(problem)(x), state, params)[0], None

        x = problem.from_unit(jax.random.uniform(key, (particles, problem.dim)))
        state = pso.init(key, x, jax.vmap(problem)(x), params)
        return jax.lax.scan(iterate, state, jax.random.split(key, budget // particles - 1))[0].best_fitness

    compiled, keys = jax.jit(jax.vmap(one)), jax.random.split(jax.random.key(0), repeats)
    return lambda: jax.block_until_ready(compiled(keys))


def f_alone(problem: jgpso.Problem, particles: int, budget: int, repeats: int) -> Callable[[], Any]:
    """A swarm's evaluations in its own batches, at points that are drawn beforehand."""
    shape = repeats, budget // particles, particles, problem.dim
    points = problem.from_unit(jax.random.uniform(jax.random.key(0), shape))
    compiled = jax.jit(jax.vmap(lambda batches: jax.lax.map(jax.vmap(problem), batches)))
    return lambda: jax.block_until_ready(compiled(points))
