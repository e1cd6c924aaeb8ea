"""Each update against a plain NumPy version of its equation, given the same random numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jgpso
from jgpso.algorithms.rivals.inner import swarm_search
from jgpso.support import draw
from jgpso.swarm import moves
from jgpso.swarm.confinement import mirror
from jgpso.swarm.informants import best_informants, draw_links
from jgpso.swarm.particles import Particles, latin_hypercube
from jgpso.swarm.scouts import no_scouts

pytestmark = pytest.mark.usefixtures("float64")
KEY, N, D = jax.random.key(3), 12, 4
RNG = np.random.default_rng(0)
X, P, H = RNG.random((N, D)), RNG.random((N, D)), RNG.random(D)
V, VALUES, P_VALUES = RNG.normal(size=(N, D)), RNG.random(N) + 1, RNG.random(N)
G = P[P_VALUES.argmin()]


def swarm():
    return Particles(*map(jnp.asarray, (X, V, VALUES, P, P_VALUES)))


def confined(v):
    outside = (X + v < 0) | (X + v > 1)
    assert outside.any() and not outside.all()
    return np.clip(X + v, 0, 1), np.where(outside, -0.5 * v, v)


def componentwise(key, omega, *pulls):
    r = np.asarray(draw.uniform(key, (len(pulls), N, D)))
    return omega * V + sum(phi * r[i] * (target - X) for i, (phi, target) in enumerate(pulls))


def in_sphere(key, omega, centre):
    x_new = centre + np.linalg.norm(centre - X, axis=1, keepdims=True) * moves.in_unit_ball(key, (N, D))
    return omega * V + x_new - X


@pytest.mark.parametrize(("name", "omega", "phi", "limit"), [("OPSO", 1, 2, 1), ("SPSO", 0.42, 1.55, np.inf)])
def test_plain_update(name, omega, phi, limit):
    algorithm = jgpso.algorithm(name, particles=N)
    moved = algorithm.ask(algorithm.start(KEY, X, VALUES)._replace(particles=swarm()), KEY)[0].particles
    expected = np.clip(componentwise(KEY, omega, (phi, P), (phi, G)), -limit, limit)
    np.testing.assert_allclose(moved[:2], confined(expected), atol=1e-14)


@pytest.mark.parametrize(("name", "phi_p", "phi_g"), [("A1", 1.2, 1.2), ("A2", 1.55, 0.75), ("A3", 0.75, 1.55)])
def test_heuristic_update(name, phi_p, phi_g):
    expected = componentwise(KEY, 0.42, (phi_p, P), (phi_g, G), (0.75, H))
    np.testing.assert_allclose(jgpso.algorithm(name).steer(KEY, swarm(), H)[:2], confined(expected), atol=1e-14)


def test_hyperspherical_heuristic_update():
    centre = X + (0.75 * (P - X) + 1.55 * (G - X) + 0.75 * (H - X)) / 3
    moved = jgpso.algorithm("A3-hypersphere").steer(KEY, swarm(), H)
    np.testing.assert_allclose(moved[:2], confined(in_sphere(KEY, 0.42, centre)), atol=1e-14)


@pytest.mark.parametrize("name", ["B", "C1", "C2"])
def test_the_worst_particle_relocates_and_keeps_its_best(name):
    move_key, velocity_key = jax.random.split(KEY)
    x, v = confined(componentwise(move_key, 0.42, (1.55, P), (1.55, G)))
    x[VALUES.argmax()], v[VALUES.argmax()] = H, draw.normal(velocity_key, (D,)) / 200
    moved = jgpso.algorithm(name).steer(KEY, swarm(), H)
    np.testing.assert_allclose([moved.x, moved.v, moved.p], [x, v, P], atol=1e-14)


def test_spso2011_update():
    algorithm, links = jgpso.algorithm("SPSO2011", particles=N), np.asarray(draw_links(KEY, N, 3))
    search = algorithm.start(KEY, X, VALUES)._replace(particles=swarm(), links=links, stalled=False)
    best = np.array([min(np.flatnonzero(row), key=P_VALUES.__getitem__) for row in links])
    alone, c = (best == np.arange(N))[:, None], 0.5 + np.log(2)
    assert alone.any() and not alone.all()
    centre = np.where(alone, X + c * (P - X) / 2, X + c * (P + P[best] - 2 * X) / 3)
    expected = in_sphere(jax.random.split(KEY)[1], 1 / (2 * np.log(2)), centre)
    np.testing.assert_allclose(algorithm.ask(search, KEY)[0].particles[:2], confined(expected), atol=1e-14)


@pytest.mark.parametrize(("change", "redrawn"), [(-1e-9, False), (0, True)])
def test_links_are_redrawn_only_without_a_strict_improvement(change, redrawn):
    algorithm = jgpso.algorithm("SPSO2011", particles=N)
    search = algorithm.ask(algorithm.start(KEY, X, VALUES), KEY)[0]
    following = algorithm.ask(algorithm.tell(search, X, VALUES + change), jax.random.key(4))[0]
    assert bool((following.links != search.links).any()) is redrawn


def test_links_have_the_stated_probability():
    links = np.asarray(jax.vmap(lambda key: draw_links(key, 50, 3))(jax.random.split(KEY, 40)))
    others = links[:, ~np.eye(50, dtype=bool)]
    assert links[:, np.eye(50, dtype=bool)].all()
    assert stats.binomtest(int(others.sum()), others.size, 1 - 0.98**3).pvalue > 0.01


def test_a_failed_informant_is_still_chosen_over_a_stranger():
    assert best_informants(jnp.eye(3, dtype=bool), jnp.array([0, jnp.inf, jnp.inf])).tolist() == [0, 1, 2]


def test_the_hypersphere_has_a_uniform_radius_and_no_favoured_direction():
    offsets = np.asarray(moves.hypersphere(KEY, jnp.ones((3, 20_000, 3)))) - 1
    radii = np.linalg.norm(offsets, axis=1)
    assert stats.kstest(radii / np.sqrt(3), "uniform").pvalue > 0.01
    assert stats.kstest((radii / np.sqrt(3)) ** 3, "uniform").pvalue < 1e-9  # not uniform in volume
    assert stats.kstest(offsets[:, 0] / radii, "uniform", (-1, 2)).pvalue > 0.01  # Archimedes' hat-box theorem


def test_a_personal_best_needs_a_strictly_lower_value():
    values = P_VALUES + np.resize([-1, 0, np.inf], N)
    np.testing.assert_array_equal(swarm().arrive(X, values).p, np.where((np.arange(N) % 3 == 0)[:, None], X, P))


def test_a_latin_hypercube_takes_every_slice():
    np.testing.assert_array_equal(np.sort(np.floor(latin_hypercube(KEY, 9, 3) * 9), 0).T, [np.arange(9)] * 3)


def test_mirror():
    np.testing.assert_allclose(mirror(jnp.array([-0.2, 0.4, 1.3])), [0.2, 0.4, 0.7])


def test_the_inner_swarm_solves_a_bowl_on_the_edge_of_its_box():
    def search(key):
        return swarm_search(lambda x: jnp.sum((x - 0.3) ** 2), key, jnp.array([0, 0.5]), jnp.array([1, 0.9]), 50)

    errors = np.abs(jax.vmap(search)(jax.random.split(KEY, 30)) - np.array([[0.3, 0.5]]))
    assert (np.median(errors, axis=0) < [0.01, 2e-4]).all()


def test_scouts_keep_true_rises_and_solve_a_separable_function():
    def term(t):
        return 4 * (t - 0.7) ** 2 + 1 - jnp.cos(12 * jnp.pi * (t - 0.7))

    def advance(carry, key):
        (scouts, best), scouting = carry, jnp.array([True, False, True])
        x = scouts.propose(scouting, best, draw.uniform(key, (2, 3)), 3)
        values, value = jnp.where(scouting, term(x).sum(1), jnp.inf), term(best).sum()
        scouts = scouts.report(scouting, x, values, best, value, 3)
        return (scouts, jnp.where(values.min() < value, x[values.argmin()], best)), None

    scouts, best = jax.lax.scan(advance, (no_scouts(3), jnp.full(3, 0.2)), jax.random.split(KEY, 60))[0]
    np.testing.assert_allclose(scouts.rises, term(scouts.positions) - term(best)[:, None], atol=1e-12)
    np.testing.assert_allclose(best, 0.7, atol=0.02)
