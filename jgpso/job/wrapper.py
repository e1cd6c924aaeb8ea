"""Runs one evaluation in its folder and writes down how it ended, whether or not jgpso still lives.

It is started as `python -I -S wrapper.py SEARCH_PATH TIMEOUT COMMAND...`, so it begins with the standard library alone.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

STATUS, STOP = "exit-status.json", ".stop"

_GRACE = 3  # seconds in which a program that is asked to end can tidy up, as `srun` must
_SETTLE = 0.2  # seconds


def main(search_path: str, timeout: str, *command: str) -> None:
    sys.path += json.loads(search_path)
    for name in ("SIGTERM", "SIGINT"):
        signal.signal(getattr(signal, name), lambda *_: Path(STOP).touch())
    began = time.monotonic()
    try:
        program = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    except (OSError, ValueError) as error:
        sys.exit(f"cannot start {command[0]}: {getattr(error, 'strerror', None) or error}")
    while program.poll() is None and not Path(STOP).exists() and time.monotonic() - began < float(timeout):
        with contextlib.suppress(subprocess.TimeoutExpired):
            program.wait(0.1)
    code, seconds = program.poll(), time.monotonic() - began
    if code is None or _has_leftovers(program.pid):
        from jgpso.blackbox.workers.processes import kill_family

        kill_family(program.pid, _GRACE)
    if code is not None and not 0 <= code <= 128:
        time.sleep(_SETTLE)  # a shutdown signals every process, and its victim is not a failed point
    if code == 0 or not Path(STOP).exists():
        _write({"exit": code, "timed_out": code is None, "seconds": round(seconds, 3)})


def _has_leftovers(group: int) -> bool:
    """They get a moment, since a `tee` in the background may still hold the answer."""
    deadline = time.monotonic() + _SETTLE
    with contextlib.suppress(OSError):
        while os.name == "posix":
            os.killpg(group, 0)
            if time.monotonic() > deadline:
                return True
            time.sleep(0.01)
    return False


def _write(status: dict[str, object]) -> None:
    """After the output is on disk, and whole or not at all."""
    os.fsync(sys.stdout.fileno())
    partial = Path(f".{STATUS}.part")
    with partial.open("w") as file:
        file.write(json.dumps(status) + "\n")
        file.flush()
        os.fsync(file.fileno())
    partial.replace(STATUS)


if __name__ == "__main__":
    main(*sys.argv[1:])
