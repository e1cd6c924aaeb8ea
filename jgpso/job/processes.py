"""Finding a process again by its number, which the system may have given to another since."""

import contextlib
import os
import time
from pathlib import Path

import psutil

from jgpso.blackbox.workers.processes import kill_family
from jgpso.job.wrapper import GRACE

_SAME_START = 2  # seconds. The system knows when it was booted only roughly.
_LONGEST_END = 30  # seconds


def is_alive(pid: int, created: float) -> bool:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        return abs(process.create_time() - created) < _SAME_START and process.status() != psutil.STATUS_ZOMBIE
    return False


def survivors(pid: int, created: float | None, folder: Path) -> list[int]:
    """What is left of the session that a program began in `folder`, also if its leader has gone.

    Without the time at which it was `created`, it is known only by its working directory.
    """
    members = [each for each in psutil.pids() if _session(each) == pid]
    is_same = created is not None and is_alive(pid, created)
    return members if is_same or any(_works_in(each, folder) for each in members) else []


def end(pid: int, created: float | None, folder: Path) -> None:
    """Returns once none of the `survivors` is left."""
    deadline, grace = time.monotonic() + _LONGEST_END, GRACE
    while members := survivors(pid, created, folder):
        if time.monotonic() > deadline:
            raise ValueError(f"process {members[0]} still runs in {folder} and cannot be ended; end it, and resume")
        for member in [pid] if grace and pid in members else members:
            kill_family(member, grace)
        grace = 0
        time.sleep(0.01)


def _session(pid: int) -> int | None:
    with contextlib.suppress(OSError):
        return os.getsid(pid) if os.name == "posix" else pid
    return None


def _works_in(pid: int, folder: Path) -> bool:
    with contextlib.suppress(psutil.Error):
        return Path(psutil.Process(pid).cwd()).is_relative_to(folder.resolve())
    return False
