"""What `adaptive` asks of each of its four parts."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.algorithms.adaptive.episode import Episode, Progress, Step, Ticket
from jgpso.problems.kind import Outputs
from jgpso.surrogates.local.model import LocalModel
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.swarm.particles import Point, Points

Draws = Float[Array, "N candidates D"]
Restart = Callable[[Progress], Array]


class Aim(NamedTuple):
    """An acquisition under one step's posterior."""

    score: Callable[[Point], Array]  # lower is better
    goal: Callable[[], Point]  # h, the point to jump to
    choose: Callable[[Draws], Points]  # one point for each particle, from its draws


class Acquisition(Protocol):
    def aim(self, key: PRNGKeyArray, episode: Episode, posterior: LocalPosterior, step: Step) -> Aim: ...


class Proposal(NamedTuple):
    swarm: Any
    points: Points
    notes: Any  # they come back on the ticket
    stride: Array  # the distance from the centre to the jump's goal, in widths of the box
    promise: Array | float = math.inf  # how far the best value can still fall, if the moves can tell


class Moves(Protocol):
    """Their state is the episode's `swarm`, which most of the methods return."""

    def first(self, dim: int) -> Any: ...

    def no_notes(self, count: int) -> Any:
        """Those of points that were sampled."""

    def centre(self, key: PRNGKeyArray, episode: Episode) -> Point:
        """Where to fit the model."""

    def seated(self, episode: Episode, posterior: LocalPosterior, step: Step) -> Any:
        """The swarm, as far as the model knows better than the values where the good points are."""

    def propose(self, key: PRNGKeyArray, episode: Episode, posterior: LocalPosterior, aim: Aim, step: Step) -> Proposal:
        """A point for each of the step's slots."""

    def arrive(self, episode: Episode, points: Points, values: Outputs, ticket: Ticket | None) -> Any:
        """The swarm after points that the episode has just taken in. Without a ticket they were not its own."""

    def positions(self, episode: Episode) -> Points:
        """For pictures."""


class Parts(NamedTuple):
    surrogate: LocalModel
    acquisition: Acquisition
    moves: Moves
    restart: Restart
