"""Runs one evaluation in its folder and writes down how it ended, whether or not jgpso still lives.

It is started as `python -I -S wrapper.py SEARCH_PATH TIMEOUT COMMAND...`, so it begins with the standard library alone.

A program may answer SIGTERM by exiting with 0, and a shutdown signals all processes in any order. So no status is
written for a run that a signal may have cut short, and that point runs again.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

STATUS, PID, STOP = "exit-status.json", ".pid", ".stop"
CANNOT_WRITE = 74  # the wrapper's exit status, as in sysexits.h

GRACE = 3  # seconds in which a program that is asked to end can tidy up, as `srun` must
SETTLE = 0.1  # seconds between the first and the last signal of a shutdown. A long run can afford ten times that.

_CAUGHT, _IGNORED, _FATAL = "caught", "ignored", "fatal"  # what SIGTERM is to a process


class _Run:
    def __init__(self, command: tuple[str, ...]) -> None:
        self._signalled = self._ever_caught = False
        self._handling = {_FATAL}  # of the program and its descendants, when they were last seen
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._note_signal)
        self._began, self._program = time.monotonic(), _start(command)

    def status(self, timeout: float) -> dict[str, object] | None:
        """Once the program and its children have gone. None if it may have been cut short."""
        self._watch(lambda: self._is_stopped() or self._seconds() > timeout)
        if self._is_stopped():  # it may be about to end by itself
            moment = self._seconds() + 2 * SETTLE
            self._watch(lambda: self._seconds() > moment)
        code, seconds, leftovers = self._program.poll(), self._seconds(), False
        if code is None:
            self._end_family()
            if self._is_stopped() and self._handling in ({_IGNORED}, {_FATAL}):  # then our signal cannot lead to a 0
                code = self._program.poll()
        else:
            time.sleep(min(seconds, SETTLE + seconds / 100, 10 * SETTLE) if 0 <= code <= 128 else 2 * SETTLE)
            if leftovers := _has_leftovers(self._program.pid):
                self._end_family()
        if self._is_stopped() and (code != 0 or (self._signalled and self._handling != {_IGNORED})):
            return None
        ending = {"exit": code, "timed_out": code is None, "seconds": round(seconds, 3)}
        return ending | {"leftovers": leftovers, "handles_sigterm": self._ever_caught}

    def _watch(self, is_over: Callable[[], bool]) -> None:
        while self._program.returncode is None and not is_over():
            time.sleep(min(0.002 + self._seconds() / 20, 0.05))
            if self._ever_caught:
                self._program.poll()
            else:
                self._look()

    def _look(self) -> None:
        """All along, since a program may drop its handlers as it exits, and once more before it is reaped."""
        seen = set(_sigterm_handling(self._program.pid))
        self._ever_caught |= _CAUGHT in seen
        if self._program.poll() is None:
            self._handling = seen

    def _end_family(self) -> None:
        from jgpso.blackbox.workers.processes import kill_family

        self._look()
        kill_family(self._program.pid, GRACE)

    def _is_stopped(self) -> bool:
        return self._signalled or Path(STOP).exists()

    def _note_signal(self, *_: object) -> None:
        self._signalled = True

    def _seconds(self) -> float:
        return time.monotonic() - self._began


def main(search_path: str, timeout: str, *command: str) -> None:
    sys.path += json.loads(search_path)
    if status := _Run(command).status(float(timeout)):
        try:
            _write(status)
        except OSError:
            sys.exit(CANNOT_WRITE)


def _start(command: tuple[str, ...]) -> subprocess.Popen[bytes]:
    """The child writes down its own number while it still holds the folder's lock, so no kill can hide it."""

    def note_pid(pid: int = 0) -> None:
        Path(PID).write_text(f"{pid or os.getpid()} {time.time()}\n")

    os.dup(0)  # the lock. This copy is closed only as the program starts.
    in_child = note_pid if os.name == "posix" else None
    try:
        program = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True, preexec_fn=in_child)
    except subprocess.SubprocessError:
        sys.exit(CANNOT_WRITE)
    except (OSError, ValueError) as error:
        sys.exit(f"cannot start {command[0]}: {getattr(error, 'strerror', None) or error}")
    if in_child is None:
        note_pid(program.pid)
    return program


def _sigterm_handling(pid: int) -> Iterator[str]:
    """Of a process and each descendant. Only Linux tells, so elsewhere it may be caught."""
    if sys.platform != "linux":
        yield _CAUGHT
    with contextlib.suppress(OSError):
        yield _handling_in(Path(f"/proc/{pid}/status").read_bytes())
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_bytes().split():
            yield from _sigterm_handling(int(child))


def _handling_in(status: bytes) -> str:
    fields = dict(line.partition(b":")[::2] for line in status.splitlines())
    blocked, ignored, caught = (int(fields.get(name, b"0"), 16) for name in (b"SigBlk", b"SigIgn", b"SigCgt"))
    # A program that has blocked the signal may wait for it. But a shell blocks all signals whenever it starts a child.
    is_spawning = blocked.bit_count() > 50 and int(fields.get(b"Threads", b"1")) == 1
    bit = 1 << signal.SIGTERM - 1
    if caught & bit or (blocked & bit and not is_spawning) or b"SigCgt" not in fields:
        return _CAUGHT
    return _IGNORED if ignored & bit else _FATAL


def _has_leftovers(group: int) -> bool:
    """They get a moment, since a `tee` in the background may still hold the answer."""
    deadline = time.monotonic() + 2 * SETTLE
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
