"""MAES-ExI (Emmerich, Giannakoglou and Naujoks, 2006), with one evaluation a generation. A reconstruction."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.scores import expected_improvement
from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_PARTICLES
from jgpso.algorithms.rivals.archived import Archived
from jgpso.models.gp import kriging
from jgpso.models.gp.kernel import Theta
from jgpso.models.targets import modellable
from jgpso.support import draw
from jgpso.support.padding import Data
from jgpso.support.trees import select
from jgpso.swarm.particles import Point, Points, Values

_FIRST_STEP = 0.05


class Parents(NamedTuple):
    x: Points
    sigma: Points
    values: Values

    def challenged(self, x: Point, sigma: Array, value: Array) -> "Parents":
        """The (μ + 1) selection."""
        worst = jnp.argmax(self.values)
        replaced = Parents(self.x.at[worst].set(x), self.sigma.at[worst].set(sigma), self.values.at[worst].set(value))
        return select(value < self.values[worst], replaced, self)


class MaesSearch(NamedTuple):
    archive: Data
    theta: Theta
    parents: Parents
    child_sigma: Point


class MaesExi(Archived):
    """An evolution strategy. Of `particles` children it evaluates the one of highest expected improvement."""

    particles: int = settings.size(100, high=MAX_PARTICLES)
    parents: int = settings.size(5, high=MAX_PARTICLES)

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> MaesSearch:
        best = jnp.argsort(values)[: self.parents]
        parents = Parents(points[best], jnp.full_like(points[best], _FIRST_STEP), values[best])
        theta = kriging.first_theta(points.shape[1])
        return MaesSearch(self.first_archive(points, values), theta, parents, parents.sigma[0])

    def ask(self, search: MaesSearch, key: PRNGKeyArray) -> tuple[MaesSearch, Points]:
        data = modellable(search.archive)[0]
        theta = kriging.tuned_theta(data, search.theta)
        model, (x, sigma) = kriging.kriging(data, theta), self.children(key, search.parents)
        best = jnp.min(data.values, where=data.mask, initial=jnp.inf)
        chosen = jnp.argmax(jax.vmap(lambda x: expected_improvement(*model.predict(x), best)[0])(x))
        return search._replace(theta=theta, child_sigma=sigma[chosen]), x[chosen][None]

    def children(self, key: PRNGKeyArray, parents: Parents) -> tuple[Points, Points]:
        (size, dim), (mating_key, mutation_key) = parents.x.shape, jax.random.split(key)
        picks, coins = jnp.split(draw.uniform(mating_key, (self.particles, 2 + dim)), [2], axis=1)
        a, b = (picks.T * size).astype(int)
        shared, own, z = jnp.split(draw.normal(mutation_key, (self.particles, 1 + 2 * dim)), [1, 1 + dim], axis=1)
        factor = jnp.exp(shared / math.sqrt(2 * dim) + own / math.sqrt(2 * math.sqrt(dim)))
        sigma = jnp.clip((parents.sigma[a] + parents.sigma[b]) / 2 * factor, 1e-8, 0.5)
        return jnp.clip(jnp.where(coins < 0.5, parents.x[a], parents.x[b]) + sigma * z, 0, 1), sigma

    def tell(self, search: MaesSearch, points: Points, values: Values) -> MaesSearch:
        parents = search.parents.challenged(points[0], search.child_sigma, values[0])
        return super().tell(search, points, values)._replace(parents=parents)

    def observe(self, search: MaesSearch, point: Point, value: Array) -> MaesSearch:
        parents = search.parents.challenged(point, jnp.array(_FIRST_STEP, float), value)
        return super().observe(search, point, value)._replace(parents=parents)
