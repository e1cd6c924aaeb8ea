"""The sizes and the parts of `adaptive` for each kind of problem. No other file of this package asks for the kind."""

import dataclasses
import math
from types import SimpleNamespace
from typing import Any

from jaxtyping import Array

from jgpso.acquisition import named
from jgpso.algorithms.adaptive import improvement, least_squares, restarts, trust
from jgpso.algorithms.adaptive.draws import Drawer, GivenDraws, SwarmDraws
from jgpso.algorithms.adaptive.front import FrontMoves, NoisyFrontMoves
from jgpso.algorithms.adaptive.hypervolume import Hypervolume
from jgpso.algorithms.adaptive.jump import Diving, Jump
from jgpso.algorithms.adaptive.knowledge import KnowledgeGradient
from jgpso.algorithms.adaptive.moves import NoisySwarmMoves, SwarmMoves
from jgpso.algorithms.adaptive.parts import Acquisition, Moves, Parts, Restart
from jgpso.algorithms.base import MAX_MEMORY
from jgpso.problems.kind import Kind
from jgpso.surrogates.local.gp import LocalGP
from jgpso.surrogates.local.localised import Localised
from jgpso.surrogates.local.metric import MOST_AXES
from jgpso.surrogates.local.model import LocalModel
from jgpso.surrogates.local.residuals import ResidualGP
from jgpso.swarm.particles import Points

Settings = SimpleNamespace  # those of `Adaptive`, by name

# Settings that serve a local GP without its own, and their names there.
OF_THE_GP = {"fit": "optimiser"} | {
    name: name for name in ("kernel", "fit_steps", "quadratic", "separable", "warp", "relevance", "metric_rate")
}


def sizes(kind: Kind, dim: int, budget: int | None, particles: int | None) -> dict[str, Any]:
    """Values for the settings that are None."""
    evaluations = budget or 100 * dim
    if kind.residuals:
        return _sizes_of_a_fit(kind, dim, evaluations, particles or 1)
    if dim > MOST_AXES:
        return _sizes_for_many_variables(evaluations, particles or 5)
    particles = particles or min(3 + dim // 5, max(2, dim // 6, evaluations // 80))
    for_a_slope = evaluations / 5 if kind.noisy else max(min(dim + 2, evaluations / 5), evaluations / 8)
    for_each_label = min(max(kind.choices, default=0), evaluations / 4)
    sample = max(4, min(4.5 * dim, for_a_slope), for_each_label)
    memory = min(16 * dim + 8, 8 * dim + 40 if evaluations > 20 * dim else max(120, 4 * dim + 40))
    memory = max(memory, 128 if _stays_wide(kind) else 0)
    # Short probes win the screening and teach the metric little, which matters below ten points for each entry.
    hurried = kind.plain and 20 * dim < evaluations < 5 * dim * (dim + 1)
    return {
        "particles": particles,
        "memory": max(min(memory, evaluations), 4, 2 * particles),
        "initial": math.ceil(sample / particles) * particles,
        "candidates": min(max(14, 4 + 2 * dim), 50) if kind.plain and evaluations > 50 * dim else 64,
        "fit_steps": min(max(400 * particles / evaluations, 2 if kind.plain else 4), 3 + particles, 7),
        "wide": 0.75 if kind.objectives > 1 else 0.5,
        "probes": 0.25 if kind.noisy else 0.7,
        "late_probes": 0 if hurried else 0.3,
    }


def parts(kind: Kind, dim: int, chosen: Settings, moving: int) -> Parts:
    """For steps in which this many particles are `moving`."""
    if kind.residuals:
        return _parts_of_a_fit(kind, dim, chosen)
    surrogate = _surrogate(kind, chosen, moving)
    return Parts(surrogate, _acquisition(kind, chosen, surrogate), _moves(kind, chosen), _restart(kind, dim, chosen))


def near_a_guess(kind: Kind, usual: Points, spread: Array) -> Points:
    """The first sample. The `usual` one is the guess, and random points within `spread` of it."""
    return trust.stencil(kind, usual, spread) if kind.residuals else usual


def _sizes_for_many_variables(evaluations: int, particles: int) -> dict[str, Any]:
    """No sample or memory could span them, so the sizes follow from what a step may cost."""
    sample = math.ceil(min(max(evaluations / 25, 4), 20) / particles) * particles
    sizes = {"particles": particles, "memory": max(min(evaluations, 200), 4, 2 * particles), "initial": sample}
    return sizes | {"candidates": 64, "fit_steps": 2, "wide": 0.5, "probes": 1, "late_probes": 1}


def _sizes_of_a_fit(kind: Kind, dim: int, evaluations: int, particles: int) -> dict[str, Any]:
    sample = max(3, min(max(dim + 1, *kind.choices, 0), 2 * evaluations // 3))
    memory = min(4 * (dim + 1 + 2 * sum(kind.choices)), evaluations, MAX_MEMORY)
    return {"particles": particles, "memory": max(memory, 4, 2 * particles), "initial": sample, "candidates": 8}


def _parts_of_a_fit(kind: Kind, dim: int, chosen: Settings) -> Parts:
    surrogate, discrete = ResidualGP(memory=chosen.memory, kind=kind), bool(kind.choices or kind.grids)
    acquisition: Acquisition = least_squares.LeastSquares(
        chosen.kappa,
        least_squares.feasible if kind.constraints else least_squares.free,
        improvement.failing_or_known if discrete else improvement.failing,
        discrete,
    )
    if chosen.acquisition is not None:
        acquisition = _acquisition(kind, chosen, surrogate)
    fewest = min(chosen.initial, chosen.memory, dim + 1)
    moves = trust.TrustMoves(chosen.particles, chosen.candidates, fewest, wary=chosen.acquisition is None)
    # Under constraints the record is a rank, and other labels may have a lower floor.
    rules = (trust.exhausted,) if kind.constraints or kind.choices else (trust.exhausted, trust.outdone)
    restart = restarts.any_of(rules if chosen.start_over else (), dim + sum(kind.choices))
    return Parts(surrogate, acquisition, moves, chosen.restart or restart)


def _stays_wide(kind: Kind) -> bool:
    return kind.noisy or bool(kind.choices) or kind.objectives > 1


def _looks_ahead(kind: Kind, chosen: Settings) -> bool:
    """The knowledge gradient needs a GP's covariances, and asks only where the lowest mean lies along the real axes."""
    suited = kind.noisy and kind.width == 1 and not kind.choices and isinstance(chosen.surrogate, LocalGP)
    return suited and chosen.knowledge and chosen.acquisition is None


def _surrogate(kind: Kind, chosen: Settings, moving: int) -> LocalModel:
    model = chosen.surrogate if isinstance(chosen.surrogate, LocalModel) else Localised(surrogate=chosen.surrogate)
    if isinstance(model, LocalGP):
        own = {theirs: getattr(chosen, ours) for ours, theirs in OF_THE_GP.items()}
        own["fit_steps"] *= math.sqrt(moving / chosen.particles)  # a step of one particle has less news to fit
        model = model.with_defaults(**own)
    views = {"wide": chosen.wide, "stays_wide": _stays_wide(kind), "stays_few": kind.objectives > 1}
    return dataclasses.replace(model, kind=kind, memory=chosen.memory, **views)


def _acquisition(kind: Kind, chosen: Settings, surrogate: LocalModel) -> Acquisition:
    repeats_are_wasted = bool(kind.choices or kind.grids) and not kind.noisy
    ruled_out = improvement.failing_or_known if repeats_are_wasted else improvement.failing
    if kind.objectives > 1:
        return Hypervolume(chosen.kappa, chosen.jump, ruled_out, surrogate.differentiable)
    search = Jump.feasible if kind.constraints else Jump.free
    how: dict[str, Any] = {
        "kappa": chosen.kappa,
        "early": chosen.improvement,
        "weighed": not kind.plain,
        "jump": Diving(search) if kind.grids and chosen.diving else search,
        "start": improvement.under_other_labels if kind.choices else improvement.at_centre,
        "ruled_out": ruled_out,
        "differentiable": surrogate.differentiable,
    }
    if chosen.acquisition is not None:
        return improvement.Given(**how, acquisition=named.acquisition(chosen.acquisition, chosen.kappa))
    if _looks_ahead(kind, chosen):
        return KnowledgeGradient(**how)
    return (improvement.NoisyImprovement if kind.noisy else improvement.Improvement)(**how)


def _moves(kind: Kind, chosen: Settings) -> Moves:
    draws: Drawer = SwarmDraws(chosen.omega, chosen.phi_p, chosen.phi_g, chosen.phi_h, chosen.kick, chosen.candidates)
    if chosen.moves is not None:
        draws = GivenDraws(chosen.moves, chosen.candidates)
    if kind.objectives > 1:
        on_the_front = NoisyFrontMoves if kind.noisy else FrontMoves
        return on_the_front(chosen.particles, draws, chosen.candidates, chosen.probes, kind.objectives)
    in_a_swarm, scouts = NoisySwarmMoves if kind.noisy else SwarmMoves, chosen.scouts if kind.plain else None
    # A lone particle must make other moves too, and a noisy value at the goal says little about where the goal lies.
    jumps = 0.25 if _looks_ahead(kind, chosen) else 0.3 if chosen.particles == 1 else 1
    return in_a_swarm(chosen.particles, draws, chosen.probes, chosen.late_probes, chosen.jump * jumps, scouts)


def _restart(kind: Kind, dim: int, chosen: Settings) -> Restart:
    if chosen.restart is not None:
        return chosen.restart
    if not chosen.start_over or kind.objectives > 1 or kind.choices:
        return restarts.any_of((), dim)  # a front is never finished, and other labels are always left to try
    if kind.noisy:
        return restarts.any_of((restarts.converged,), dim)  # a lucky value would look like a stall
    by_values = () if kind.constraints else (restarts.flat, restarts.hopeless)
    return restarts.any_of((restarts.converged, restarts.stalled, *by_values), dim)
