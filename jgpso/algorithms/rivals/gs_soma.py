"""GS-SOMA (Lim et al., 2010), with one child at a time. A reconstruction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms import settings
from jgpso.algorithms.rivals.archived import Archived
from jgpso.algorithms.rivals.ensemble import ensemble, wta1_weights
from jgpso.algorithms.rivals.inner import swarm_search
from jgpso.models.targets import modellable
from jgpso.support import draw
from jgpso.support.padding import Data
from jgpso.support.trees import select
from jgpso.swarm.particles import Point, Points, Values

_ROUNDS = 3
_STAGES = 1 + 2 * _ROUNDS  # the child, its rounds on the ensemble, then its rounds on the quadratic


class Evaluated(NamedTuple):
    x: Array
    value: Array

    def or_better(self, other: "Evaluated") -> "Evaluated":
        return select(other.value < self.value, other, self)


class GsSomaSearch(NamedTuple):
    archive: Data
    population: Evaluated
    stage: Array
    child: Evaluated
    centre: Evaluated
    refined: Evaluated  # the best that has come of this child
    radius: Array  # Δ
    promised: Array  # f̂(centre) - f̂(the point asked for)


class GsSoma(Archived):
    """A genetic algorithm whose every child is refined in two trust regions, each searched by `particles`."""

    crossover: float = settings.number(0.9, 0, 1)
    mutation: float = settings.number(0.1, 0, 1)

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> GsSomaSearch:
        archive, first, zero = self.first_archive(points, values), Evaluated(points[0], values[0]), jnp.zeros(())
        return GsSomaSearch(archive, Evaluated(points, values), jnp.int32(0), first, first, first, zero, zero)

    def ask(self, search: GsSomaSearch, key: PRNGKeyArray) -> tuple[GsSomaSearch, Points]:
        search, x = jax.lax.cond(search.stage == 0, lambda: self._breed(search, key), lambda: self._refine(search, key))
        return search, x[None]

    def tell(self, search: GsSomaSearch, points: Points, values: Values) -> GsSomaSearch:
        new, bred, radius = Evaluated(points[0], values[0]), search.stage == 0, search.radius
        ratio = jnp.where(search.promised > 0, (search.centre.value - new.value) / search.promised, 0)
        at_edge = jnp.abs(new.x - search.centre.x).max() > 0.99 * radius
        radius *= jnp.where(ratio > 0.25, jnp.where((ratio > 0.75) & at_edge, 2, 1), 0.25)
        child, refined = select(bred, (new, new), (search.child, search.refined.or_better(new)))
        centre = select(search.stage % _ROUNDS == 0, child, search.centre.or_better(new))
        population = select(search.stage == _STAGES - 1, _admitted(search.population, refined), search.population)
        archive, stage = super().tell(search, points, values).archive, (search.stage + 1) % _STAGES
        return GsSomaSearch(archive, population, stage, child, centre, refined, radius, search.promised)

    def observe(self, search: GsSomaSearch, point: Point, value: Array) -> GsSomaSearch:
        population = _admitted(search.population, Evaluated(point, value))
        return super().observe(search, point, value)._replace(population=population)

    def _breed(self, search: GsSomaSearch, key: PRNGKeyArray) -> tuple[GsSomaSearch, Point]:
        (x, values), dim = search.population, search.population.x.shape[1]
        picks, mating, rest = jnp.split(draw.uniform(key, (5 + 3 * dim,)), [4, 5])
        coins, mutating, redrawn = rest.reshape(3, dim)
        one, other = (picks.reshape(2, 2) * len(x)).astype(int)
        mother, father = x[jnp.where(values[one] <= values[other], one, other)]
        child = jnp.where((mating < self.crossover) & (coins < 0.5), father, mother)
        return search, jnp.where(mutating < self.mutation, redrawn, child)

    def _refine(self, search: GsSomaSearch, key: PRNGKeyArray) -> tuple[GsSomaSearch, Point]:
        archive, centre = search.archive, search.centre.x
        distances = jnp.where(archive.mask, jnp.sum((archive.points - centre[None]) ** 2, axis=1), jnp.inf)
        near = jnp.argsort(distances)[: (len(centre) + 1) * (len(centre) + 2) // 2]
        data, scale = modellable(Data(archive.points[near], archive.values[near], archive.count).head(len(near)))
        covering = jnp.max(jnp.abs(data.points - centre[None]), where=data.mask[:, None], initial=0)
        radius = jnp.where(search.stage % _ROUNDS == 1, covering, search.radius)
        model, means = ensemble(data)
        weights = jnp.where(search.stage <= _ROUNDS, wta1_weights(model), jnp.array([1.0, 0, 0]))

        def predict(x: Point) -> Array:
            return weights @ means(x)

        x = swarm_search(predict, key, jnp.maximum(centre - radius, 0), jnp.minimum(centre + radius, 1), self.particles)
        promised = jnp.nan_to_num(scale.spread * (predict(centre) - predict(x)))
        return search._replace(radius=radius, promised=promised), x


def _admitted(population: Evaluated, newcomer: Evaluated) -> Evaluated:
    worst = jnp.argmax(population.value)
    winner = Evaluated(population.x[worst], population.value[worst]).or_better(newcomer)
    return Evaluated(population.x.at[worst].set(winner.x), population.value.at[worst].set(winner.value))
