"""A user's algorithm has the limit of one without a model, unless it sets its own."""

import jax
import pytest

import jgpso


class Blind(jgpso.Algorithm):
    def design(self, key, dim):
        return jax.random.uniform(key, (2, dim))

    def start(self, key, points, values):
        return points

    def ask(self, search, key):
        return search, jax.random.uniform(key, search.shape)

    def tell(self, search, points, values):
        return search

    def observe(self, search, point, value):
        return search


def test_it_runs_on_101_variables():
    assert jgpso.minimize(sum, [(0, 1)] * 101, 4, algorithm=Blind()).xs.shape == (4, 101)


def test_it_is_refused_on_1001():
    with pytest.raises(ValueError, match="at most 1000; got 1001"):
        jgpso.minimize(sum, [(0, 1)] * 1001, 4, algorithm=Blind())
