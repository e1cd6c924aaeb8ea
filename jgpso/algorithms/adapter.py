"""An algorithm that knows only the five methods, on a problem with constraints, labels or noise."""

from typing import Any, NamedTuple

from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms import settings
from jgpso.algorithms.base import Belief
from jgpso.algorithms.wrapper import Wrapper
from jgpso.problems.kind import Kind, Outputs
from jgpso.problems.ranking import Ranking, unsettled
from jgpso.swarm.particles import Point, Points, Values


class AdaptedSearch(NamedTuple):
    base: Any
    ranking: Ranking


class Adapted(Wrapper):
    """The base sees rounded labels and, under constraints, a value that ranks feasible points first."""

    kind: Kind = settings.kind()

    def design(self, key: PRNGKeyArray, dim: int) -> Points:
        return self.kind.domain.project(self.base.design(key, dim))

    def start(self, key: PRNGKeyArray, points: Points, values: Outputs) -> AdaptedSearch:
        ranking, ranks = self._ranked(unsettled(self.kind.constraints), values)
        return AdaptedSearch(self.base.start(key, points, ranks), ranking)

    def ask(self, search: AdaptedSearch, key: PRNGKeyArray) -> tuple[AdaptedSearch, Points]:
        base, points = self.base.ask(search.base, key)
        return search._replace(base=base), self.kind.domain.project(points)

    def tell(self, search: AdaptedSearch, points: Points, values: Outputs) -> AdaptedSearch:
        ranking, ranks = self._ranked(search.ranking, values)
        return AdaptedSearch(self.base.tell(search.base, points, ranks), ranking)

    def observe(self, search: AdaptedSearch, point: Point, value: Array) -> AdaptedSearch:
        ranking, ranks = self._ranked(search.ranking, value[None])
        return AdaptedSearch(self.base.observe(search.base, point, ranks[0]), ranking)

    def belief(self, search: AdaptedSearch, key: PRNGKeyArray) -> Belief:
        if self.kind.constraints:
            raise TypeError(f"under constraints {type(self.base).__name__} models ranks, so it has no belief about f")
        return self.base.belief(search.base, key)

    def _ranked(self, ranking: Ranking, values: Outputs) -> tuple[Ranking, Values]:
        values = values[:, : self.kind.outputs] if self.kind.residuals else values
        if not self.kind.constraints:
            return ranking, values.reshape(len(values))
        ranking = ranking.seeing(values)
        return ranking, ranking.rank(values)
