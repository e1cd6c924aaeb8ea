"""`Domain` against plain Python, and the archive of all outputs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jgpso import parts
from jgpso.problems.domain import Condition

pytestmark = pytest.mark.usefixtures("float64")
CONDITIONS = Condition(1, 0, (1,)), Condition(3, 1, (0, 2))
DOMAIN = parts.Kind(choices=(2, 3, 0, 0), grids=(0, 0, 4, 0), conditions=CONDITIONS).domain
project = jax.jit(parts.Domain.project)


def test_grids_and_conditions_round_a_point_to_what_it_stands_for():
    points = jnp.array([[0.9, 0.1, 0.3, 0.7], [0.9, 0.4, 1.0, 0.7], [0.1, 0.1, 0.0, 0.7]])
    expected = [[0.75, 1 / 6, 0.375, 0.7], [0.75, 0.5, 0.875, 0.5], [0.25, 0.5, 0.125, 0.5]]
    np.testing.assert_allclose(project(DOMAIN, points), expected)
    np.testing.assert_allclose(jax.jit(parts.Domain.pin_inactive)(DOMAIN, points)[2], [0.1, 0.5, 0.0, 0.5])


def test_other_ranges_labels_and_conditions_compile_nothing(compilations):
    points = np.random.default_rng(0).random((50, 4))
    project(DOMAIN, points)
    other = parts.Domain.of((0, 5, 0, 7), (9, 0, 0, 0), (Condition(0, 1, (2, 4)), Condition(2, 3, (6,))))
    with compilations() as compiled:
        found = project(other, points)
    assert compiled == []
    for point, projected in zip(points, np.asarray(found), strict=True):
        grid, first, _, second = (point * [9, 5, 0, 7]).astype(int)
        expected = (grid + 0.5) / 9 if first in (2, 4) else 0.5, (first + 0.5) / 5, point[2] if second == 6 else 0.5
        np.testing.assert_allclose(projected, [*expected, (second + 0.5) / 7])


def test_neighbours_are_all_the_points_one_label_or_cell_away():
    domain = parts.Domain.of((0, 3, 0), (4, 0, 0))
    drawn = jax.jit(lambda: domain.neighbours(jax.random.key(0), jnp.array([0.125, 0.5, 0.3]), 100))()
    np.testing.assert_allclose(
        np.unique(drawn.round(9), axis=0), [[0.125, 1 / 6, 0.3], [0.125, 5 / 6, 0.3], [0.375, 0.5, 0.3]]
    )


def test_a_model_sees_the_reals_and_then_the_labels():
    x = jnp.array([0.25, 0.5, 0.125, 0.7])
    np.testing.assert_array_equal(DOMAIN.encode(x, 2 * DOMAIN.reals(x)), [0.25, 1.4, 0.25, 0.5])
    np.testing.assert_array_equal(DOMAIN.with_reals(x, jnp.array([8.0, 9])), [0.25, 0.5, 8, 9])
    assert parts.Kind(choices=(0, 3, 0, 2), grids=(5, 0, 0, 0)).choices == (0, 3, 0, 2)


def test_an_archive_of_all_outputs_keeps_the_feasible_front():
    rows = np.array([[1, 4, -1], [0, 0, 1], [4, 1, -1], [5, 5, -1], [6, 6, -1], [0, 0, 2], [7, 7, -1.0]])
    archive, including = parts.Archive.empty(4, 1, parts.Kind(2, 1)), jax.jit(parts.Archive.including)
    assert np.isinf(archive.best_value).all()
    for i, row in enumerate(rows):
        archive = including(archive, np.array([[i / 10]]), row[None])
    np.testing.assert_array_equal(archive.values, rows[[6, 5, 2, 0]])
    assert archive.best_value.tolist() in rows[[0, 2]].tolist()
