"""Ending a process together with all that it has started."""

import contextlib
import os
import signal
import time

import psutil


def kill_family(pid: int, grace: float = 0) -> None:
    """Kill a process, its descendants, and the process group that it leads, which also holds their orphans.

    With `grace`, they are asked to end first, and have that many seconds for it.
    """
    descendants = []
    with contextlib.suppress(psutil.Error):
        descendants = psutil.Process(pid).children(recursive=True)
    # Parents go first, or one would act on its child's death. This process goes last.
    family = sorted([pid, *(each.pid for each in descendants)], key=lambda member: member == os.getpid())
    if grace:
        _send(signal.SIGTERM, family)
        deadline = time.monotonic() + grace
        while any(map(_runs, family)) and time.monotonic() < deadline:
            time.sleep(0.02)
    _send(getattr(signal, "SIGKILL", signal.SIGTERM), family)


def _send(number: int, family: list[int]) -> None:
    """Once to each: to `srun` and others, a second request means not to tidy up."""
    for member in family:
        with contextlib.suppress(OSError):
            if os.name != "posix" or _group(member) not in family:
                os.kill(member, number)
            else:
                os.killpg(member, number)  # fails unless it leads its group


def _group(pid: int) -> int:
    try:
        return os.getpgid(pid)
    except ProcessLookupError:
        return pid  # a group outlives its leader


def _runs(pid: int) -> bool:
    with contextlib.suppress(psutil.Error):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False
