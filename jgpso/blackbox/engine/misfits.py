"""Evaluations that break today's bounds or cheap constraints, and so cannot be the result."""

from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space.description import Description
from jgpso.support.warning import warn


def warn_of_misfits(problem: Description, given: Evaluations, argument: str) -> None:
    misfits = given.only(given.breach > 0)
    if not (count := len(misfits.xs)):
        return
    is_inside, far = problem.space.holds(problem.space.blanked(misfits.xs)), (~problem.can_guide(misfits)).sum()
    outside, dropped = (~is_inside).sum(), (is_inside & ~problem.space.holds(misfits.xs)).sum()
    grids = " or off a grid" if (problem.space.is_discrete & ~problem.space.is_choice).any() else ""
    faults = {f"lie outside the bounds{grids}": outside, "break constraints": count - outside - dropped}
    faults |= {"have a variable that its `when` now rules out": dropped}
    fates = {"still guide the search": count - far, "are too far off to guide the search, and were set aside": far}
    warn(f"{count} of {len(given.xs)} points in {argument} cannot be the result: {_told(faults)}. {_told(fates)}")


def _told(counts: dict[str, int]) -> str:
    return ", and ".join(f"{count} {words}" for words, count in counts.items() if count)
