"""What an executor of the user's runs for each point. Workers import this file, so it imports nothing heavy."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from jgpso.blackbox.workers.copies import Answer, Version, kept
from jgpso.blackbox.workers.remote import carried


class Interrupted(Exception):
    """The Dask worker that ran this point died. The argument says whether it ran only one point at a time."""


def run(
    token: str,
    on_dask: bool,
    jax_settings: dict[str, Any],
    version: Version | None,
    function: Callable[..., Any],
    shared: tuple[Any, ...],
    own: tuple[Any, ...],
) -> Answer:
    """A unique `token` also keeps Dask from answering equal calls from its cache. A thread gets no `version`."""
    with contextlib.ExitStack() as stack:
        if on_dask:
            stack.enter_context(_at_most_once(token))
        for name, value in jax_settings.items():
            import jax

            stack.enter_context(getattr(jax, name)(value))
        if version is None:
            return Answer(carried(function, *shared, *own), [])
        return carried(kept(Version(*version), lambda: shared).answer, function, *own)


@contextlib.contextmanager
def _at_most_once(token: str) -> Iterator[None]:
    """Dask would start all points of a dead worker again together, until the one that kills has failed them all.

    A mark on the scheduler outlives the worker. A point that finds its own mark hands the decision to the caller.
    """
    from distributed import Event, get_worker

    running = Event(f"jgpso-{token}")
    try:
        if running.is_set():
            raise Interrupted(get_worker().state.nthreads == 1)
        running.set()
        yield
    finally:
        running.clear()
