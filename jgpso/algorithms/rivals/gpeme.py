"""GPEME (Liu, Zhang and Gielen, 2014), without its dimension reduction. A reconstruction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jgpso.acquisition.scores import confidence_bound
from jgpso.algorithms import settings
from jgpso.algorithms.rivals.archived import Archived
from jgpso.models.gp import kriging
from jgpso.models.gp.kernel import Theta
from jgpso.models.targets import modellable
from jgpso.problems.archive import best_first
from jgpso.support import draw
from jgpso.support.padding import Data
from jgpso.swarm.particles import Points, Values

_TRAINING = 100


class GpemeSearch(NamedTuple):
    archive: Data
    theta: Theta


class Gpeme(Archived):
    """Differential evolution on the best `particles` points. Kriging on the 100 newest picks the child to evaluate."""

    mutation: float = settings.number(0.8, 0, 10)
    crossover: float = settings.number(0.8, 0, 1)
    kappa: float = settings.number(2, low=0)

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> GpemeSearch:
        return GpemeSearch(self.first_archive(points, values), kriging.first_theta(points.shape[1]))

    def ask(self, search: GpemeSearch, key: PRNGKeyArray) -> tuple[GpemeSearch, Points]:
        data = modellable(search.archive.head(_TRAINING))[0]
        theta = kriging.tuned_theta(data, search.theta)
        model, children = kriging.kriging(data, theta), self.children(key, search.archive)
        promise = jax.vmap(lambda x: confidence_bound(*model.predict(x), self.kappa)[0])(children)
        promise = jnp.where(jnp.arange(len(children)) < search.archive.count, promise, -jnp.inf)
        return search._replace(theta=theta), children[jnp.argmax(promise)][None]

    def children(self, key: PRNGKeyArray, archive: Data) -> Points:
        members = archive.points[best_first(archive)[: self.particles]]
        (rows, dim), size = members.shape, jnp.minimum(len(members), archive.count)
        picks, crossing, redrawn = jnp.split(draw.uniform(key, (rows, 3 + 2 * dim)), [3, 3 + dim], axis=1)
        a = (picks[:, 0] * size).astype(int)
        b = (a + 1 + (picks[:, 1] * (size - 1)).astype(int)) % size  # any member but a
        mutants = members[:1] + self.mutation * (members[a] - members[b])
        forced = jnp.arange(dim)[None] == (picks[:, 2:] * dim).astype(int)
        children = jnp.where(forced | (crossing < self.crossover), mutants, members)
        return jnp.where((children < 0) | (children > 1), redrawn, children)
