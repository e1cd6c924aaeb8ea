"""The GP's parts against tinygp, SciPy and scikit-learn."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import tinygp
from scipy import optimize, stats
from tinygp import kernels, transforms

from jgpso import parts
from jgpso.acquisition.search import minimise, probe
from jgpso.models.gp.exact import condition, with_evidence
from jgpso.models.gp.fit import BoxedLikelihood, fit
from jgpso.models.gp.kernel import first_theta, paper_kernel, scaled
from jgpso.models.gp.likelihood import CONSTANT, Process, evidence
from jgpso.models.targets import modellable, standardised
from jgpso.problems import archive
from jgpso.support import padding
from jgpso.support.linalg import whiten
from jgpso.support.padding import Data

pytestmark = pytest.mark.usefixtures("float64")
RNG = np.random.default_rng(0)
X, NEW = RNG.random((40, 3)), RNG.random((7, 3))
Y = stats.zscore(np.sin(4 * X).sum(1) + 0.1 * RNG.normal(size=40))
KERNELS = {
    "paper": paper_kernel(),
    "Matérn": kernels.Matern32(1, kernels.L2Distance()),
    "mixed": transforms.Linear(np.array([1.0, -2, 3]), kernels.ExpSquared(1.0)) + kernels.Polynomial(2, 1.0, 1.0),
}


def padded(rows, values=Y):
    points = np.vstack([X, np.full((rows - 40, 3), 0.5)])
    return Data(jnp.asarray(points), jnp.pad(values, (0, rows - 40)), jnp.array(40))


def column(rows, values=Y):
    data = padded(rows, values)
    return data._replace(values=data.values[:, None])


def zero_mean(kernel, **settings):
    return parts.GP(kernel, **settings).family()


def hyperparameters(kernel, theta):
    return Process(scaled(kernel, theta[:-1]), jnp.exp(theta[-1]))


def tinygp_process(kernel, theta, amplitude):
    prior = hyperparameters(kernel, theta)
    return tinygp.GaussianProcess(amplitude * prior.kernel, X, diag=amplitude * prior.noise)


@pytest.mark.parametrize(("name", "rows"), [("paper", 40), ("paper", 150), ("Matérn", 50), ("mixed", 50)])
def test_likelihood_gradient_and_posterior_equal_tinygps(name, rows):
    kernel, data = KERNELS[name], column(rows)
    theta = first_theta(kernel) - 0.3

    @jax.jit
    def ours():
        _, loss, gradient, found = BoxedLikelihood(zero_mean(kernel), data).nll_and_grad(theta)
        gp = with_evidence(hyperparameters(kernel, theta), data, found)
        residuals, deviations, means, sigmas = (each[:40, 0] for each in (*gp.residuals(), *jax.vmap(gp.predict)(NEW)))
        return loss, found.amplitude[0], gradient, means, sigmas**2, Y - residuals, deviations**2

    @jax.jit
    def theirs(amplitude):
        def loss(theta, amplitude):
            return -tinygp_process(kernel, theta, amplitude).log_probability(Y) / 40

        gp, noise = tinygp_process(kernel, theta, amplitude), amplitude * jnp.exp(theta[-1])
        new, old = gp.condition(Y, NEW, diag=0.0).gp, gp.condition(Y, X, diag=noise).gp
        value, (gradient, slope) = jax.value_and_grad(loss, (0, 1))(theta, amplitude)
        return value, slope, gradient, new.mean, new.variance, old.mean, old.variance

    loss, amplitude, *results = ours()
    value, slope, *expected = theirs(amplitude)
    assert loss == pytest.approx(float(value), rel=1e-8)
    assert slope == pytest.approx(0, abs=1e-8)  # the closed-form amplitude is the maximum
    for result, reference in zip(results, expected, strict=True):
        np.testing.assert_allclose(result, reference, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("rows", [80, 81, 104, 306])  # whole, and in halves
def test_the_evidence_of_a_large_matrix_equals_numpys(rows):
    rng = np.random.default_rng(rows)
    gram, y = np.cov(rng.normal(size=(rows, 2 * rows))), rng.normal(size=rows)

    @jax.jit
    def ours():
        def loss(gram):
            data = Data(None, y[:, None], rows)
            return evidence(Process(None, None), data, gram, whiten(gram)).nll(rows)[0] / rows

        return whiten(gram), jax.grad(loss)(gram)

    (whitener, gradient), inverse = ours(), np.linalg.inv(gram)
    w = inverse @ y
    np.testing.assert_allclose(whitener, np.linalg.inv(np.linalg.cholesky(gram)), atol=1e-12)
    np.testing.assert_allclose(gradient, (inverse / rows - np.outer(w, w) / (y @ w)) / 2, atol=1e-12)


def test_the_kernel_is_equation_16():
    prior = hyperparameters(paper_kernel(), jnp.log(jnp.array([0.4, 3, 0.2])))
    expected = np.exp(-((X[:, None] - X) ** 2).sum(-1) / 0.4**2) + 3 + 0.2 * np.eye(40)
    np.testing.assert_allclose(prior.gram(padded(40)), expected, rtol=1e-12)


@pytest.mark.slow
def test_a_constant_mean_is_the_limit_of_a_vague_constant_kernel():
    kernel, noise, data = kernels.Matern32(1, kernels.L2Distance()), jnp.array(0.01), column(48, Y + 3)
    gp = jax.jit(condition)(Process(kernel, noise, CONSTANT, jnp.array(2.0)), data)
    means, deviations = jax.vmap(gp.predict)(NEW)
    vague = tinygp.GaussianProcess(2.0 * kernel + kernels.Constant(1e7), X, diag=2 * noise).condition(
        Y + 3, NEW, diag=0.0
    )
    np.testing.assert_allclose(means[:, 0], vague.gp.mean, atol=1e-4)
    np.testing.assert_allclose(deviations[:, 0] ** 2, vague.gp.variance, atol=1e-5)


def test_priors_and_a_known_amplitude_enter_the_loss_and_its_gradient():
    kernel, theta = kernels.ExpSquared(0.7), jnp.array([0.2, -3.0])
    priors = {"log_prior": lambda kernel: -((kernel.scale - 2) ** 2), "log_noise_prior": lambda noise: -5 * noise}

    def theirs(theta):
        log_prior = -((0.7 * jnp.exp(theta[0]) - 2) ** 2) - 5 * jnp.exp(theta[1])
        return -(tinygp_process(kernel, theta, 1.5).log_probability(Y) + log_prior) / 40

    ours = jax.jit(BoxedLikelihood(zero_mean(kernel, amplitude=1.5, **priors), column(40)).nll_and_grad)(theta)
    loss, gradient = jax.jit(jax.value_and_grad(theirs))(theta)
    assert ours.loss == pytest.approx(float(loss), rel=1e-8)
    np.testing.assert_allclose(ours.gradient, gradient, rtol=1e-6)


@pytest.mark.parametrize(
    ("optimiser", "steps", "restarts"), [("lbfgs", 40, 0), ("adam", 300, 0), (optax.lbfgs(), 20, 0), ("lbfgs", 20, 5)]
)
def test_a_fit_reaches_scipys_maximum(optimiser, steps, restarts):
    family, data, start = zero_mean(paper_kernel()), column(48), first_theta(paper_kernel())
    judged = jax.jit(BoxedLikelihood(family, data).nll_and_grad)
    best = optimize.minimize(lambda theta: judged(theta)[1:3], start, jac=True, bounds=np.transpose(family.limits))
    start = jnp.array([-6.0, -6.9, 4])  # all noise: here the likelihood is flat
    found = jax.jit(lambda: fit(family, data, start, optimiser, steps, restarts, jax.random.key(0)))()
    assert found.loss == pytest.approx(best.fun, abs=2e-3)


def test_a_resting_fit_stays_put_and_points_the_noise_downhill():
    family, data, start = zero_mean(paper_kernel()), column(48), jnp.array([0.0, 0, 0])
    rest = jax.jit(lambda theta: fit(family, data, theta, "lbfgs", 3, resting=True))
    found = rest(start)
    assert (found.theta == start).all() and (found.onward[:-1] == start[:-1]).all()
    assert rest(found.onward).loss < found.loss


def test_a_resting_fit_goes_on_until_a_factorisation_succeeds():
    family, start = zero_mean(kernels.Constant(-0.001)), jnp.array([0, np.log(0.02)])  # 40 × 0.001 outweighs this noise
    rest = jax.jit(lambda steps: fit(family, column(40), start, "lbfgs", steps, resting=True).loss)
    assert rest(1) == np.inf
    assert np.isfinite(rest(3))


def test_a_fit_whose_factorisations_all_fail_says_so_and_gives_the_prior():
    kernel, data = kernels.Constant(-1e6), column(40)
    found = jax.jit(lambda: fit(zero_mean(kernel), data, first_theta(kernel), "lbfgs", 3))()
    gp = with_evidence(hyperparameters(kernel, found.theta), data, found.evidence)
    mean, deviation = gp.predict(jnp.asarray(NEW[0]))
    assert found.loss == np.inf
    assert mean == 0
    assert np.isfinite(deviation)


def test_under_vmap_only_one_size_runs():
    ran = []

    def size(part):
        jax.debug.callback(lambda: ran.append(len(part.points)))
        return jnp.array(len(part.points))

    batch = jax.vmap(jax.vmap(lambda count: padding.trimmed(size, padded(306)._replace(count=count))))
    assert batch(jnp.array([[10, 105], [104, 3]])).tolist() == [[152, 152]] * 2
    jax.effects_barrier()
    assert set(ran) == {152}


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-30, 0), (8e37, 0), (1, 1e3)])
def test_standardising_undoes_any_scale(dtype, scale, offset):
    data, _ = standardised(padded(48, jnp.asarray(Y * scale + offset, dtype)))
    np.testing.assert_allclose(data.values, np.pad(Y, (0, 8)), atol=1e-3)


def test_a_failed_point_counts_as_the_worst():
    data, scale = standardised(Data(X[:4], jnp.array([1, jnp.inf, 3, -50]), jnp.array(3)))
    np.testing.assert_allclose(scale.offset + scale.spread * data.values[:3], [1, 3, 3])


def test_a_huge_penalty_counts_as_a_failure_and_a_huge_scale_does_not(dtype):
    def targets(values):
        return jax.jit(modellable)(padded(48, jnp.asarray(values, dtype)))[0].values

    for penalty in (1e35, np.finfo(dtype).max):
        np.testing.assert_array_equal(targets(np.where(Y > 1, penalty, Y)), targets(np.where(Y > 1, np.inf, Y)))
    np.testing.assert_allclose(targets(1e35 * Y)[:40], Y, atol=1e-5)


def test_the_memory_takes_the_chosen_points_and_drops_its_worst():
    kept = archive.admit(archive.empty(3, 3), X[:3], jnp.array([5, 1, jnp.inf]), jnp.array([True, False, True]))
    assert kept.values[: kept.count].tolist() == [5, np.inf]
    kept = archive.admit(kept, X[3:5], jnp.array([7.0, 2]))
    assert kept.values.tolist() == [2, 5, 7]
    np.testing.assert_array_equal(kept.points, X[[4, 0, 3]])


def test_a_full_archive_keeps_its_best_half_and_the_newest_without_repeats():
    kept = archive.empty(4, 3)
    for row, value in [(0, 1.0), (1, 9), (2, 2), (3, 5), (4, 7), (5, 8), (0, 1)]:
        kept = archive.including(kept, X[row : row + 1], jnp.array([value], float))
    assert kept.values.tolist() == [8, 7, 2, 1]


@pytest.mark.parametrize("seed", range(4))
def test_the_inner_search_equals_scipys_in_a_narrow_valley_with_walls(seed):
    rng = np.random.default_rng(seed)
    shape, centre = np.geomspace(1, 30, 5)[:, None] * stats.ortho_group.rvs(5, random_state=rng), rng.uniform(-1, 2, 5)
    x, _ = minimise(lambda x: jnp.sum((shape @ (x - centre)) ** 2), jnp.full(5, 0.5), calls=80, tolerance=1e-12)
    np.testing.assert_allclose(x, optimize.lsq_linear(shape, shape @ centre, (0, 1), "bvls").x, atol=1e-5)


@pytest.mark.parametrize("function", [lambda x: 0 * x.sum(), lambda x: jnp.nan * x.sum()])
def test_the_inner_search_stays_put_without_a_slope(function):
    np.testing.assert_array_equal(minimise(function, jnp.asarray(X[0]))[0], X[0])


def test_the_search_without_slopes_finds_the_bottom_of_a_bowl_at_a_wall_and_avoids_nan():
    centre = np.array([0.2, 0.9, 1.5, 0.5, 0.1])

    def bowl(x):
        return jnp.where(x[0] > 0.6, jnp.nan, jnp.sum((x - centre) ** 2))

    x, value = jax.jit(probe, static_argnums=(0, 3))(bowl, jnp.full(5, 0.5), jax.random.key(0), 80)
    np.testing.assert_allclose(x, np.minimum(centre, 1), atol=1e-2)
    assert value == pytest.approx(float(bowl(x)))


def test_the_search_of_many_variables_reaches_the_bottom_of_a_bowl_at_its_walls():
    centre, weights = np.random.default_rng(0).uniform(-0.5, 1.5, 300), np.geomspace(1, 10, 300)
    x = jax.jit(lambda: parts.minimiser(lambda x: weights @ (x - centre) ** 2, jnp.full(300, 0.5), calls=60))()
    np.testing.assert_allclose(x, np.clip(centre, 0, 1), atol=1e-4)
