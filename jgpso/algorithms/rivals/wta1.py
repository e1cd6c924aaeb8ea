"""WTA1: the weighting of Goel et al. (2007), in the loop of Wang, Jin and Doherty (2017). A reconstruction."""

from typing import NamedTuple

from jaxtyping import PRNGKeyArray

from jgpso.algorithms.rivals.archived import Archived, whole_box
from jgpso.algorithms.rivals.ensemble import ensemble, wta1_weights
from jgpso.algorithms.rivals.inner import swarm_search
from jgpso.models.targets import modellable
from jgpso.support.padding import Data
from jgpso.swarm.particles import Points, Values


class Wta1Search(NamedTuple):
    archive: Data


class Wta1(Archived):
    """Evaluate the minimiser of the ensemble, found by a swarm of `particles`. Nothing explores."""

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> Wta1Search:
        return Wta1Search(self.first_archive(points, values))

    def ask(self, search: Wta1Search, key: PRNGKeyArray) -> tuple[Wta1Search, Points]:
        model, means = ensemble(modellable(search.archive)[0])
        weights = wta1_weights(model)
        x = swarm_search(lambda x: weights @ means(x), key, *whole_box(search.archive), self.particles)
        return search, x[None]
