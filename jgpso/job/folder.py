"""One evaluation's folder. It alone says how far that has come, so any later process can take over."""

import contextlib
import json
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import portalocker

from jgpso.blackbox.storage.files import atomic, make_folder
from jgpso.job import answer, wrapper

VARIABLES, STDOUT, STDERR, _LOCK, _VOID = "variables.json", "stdout.txt", "stderr.txt", ".lock", ".void"
RESERVED = (VARIABLES, STDOUT, STDERR, _LOCK, _VOID, wrapper.STATUS, wrapper.STOP)


class File(NamedTuple):
    name: Path
    content: bytes
    mode: int


class Ending(NamedTuple):
    values: list[float] | None
    failure: str = ""  # completes "the program ..."
    is_mismatch: bool = False


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.number = path, int(path.name)
        self._wrapper: subprocess.Popen[bytes] | None = None

    def start(
        self,
        variables: dict[str, Any],
        files: Iterable[File],
        command: Sequence[str],
        environment: Mapping[str, str],
        timeout: float,
    ) -> None:
        self.remove()
        make_folder(self.path)
        with atomic(self.path / VARIABLES) as file:
            file.write(json.dumps(variables).encode() + b"\n")
        for name, content, mode in files:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).write_bytes(content)
            (self.path / name).chmod(mode)
        search_path = json.dumps([str(Path(each).absolute()) for each in (str(Path(__file__).parents[2]), *sys.path)])
        with contextlib.ExitStack() as stack:
            lock, out, err = (stack.enter_context((self.path / name).open("a+b")) for name in (_LOCK, STDOUT, STDERR))
            _try_lock(lock)  # the wrapper inherits it, and so holds it for exactly as long as it lives
            arguments = [sys.executable, "-I", "-S", wrapper.__file__, search_path, str(timeout), *command]
            environment = {**environment, "PWD": str(self.path.absolute())}
            self._wrapper = subprocess.Popen(
                arguments, cwd=self.path, env=environment, stdin=lock, stdout=out, stderr=err, start_new_session=True
            )

    def wait(self, stopping: threading.Event) -> None:
        """Until the wrapper has gone, whoever started it. Once `stopping` is set, it is told to end its program."""
        pause = 0.005
        while self.runs():
            if stopping.is_set():
                self.stop()
            time.sleep(pause := min(1.05 * pause, 0.25))  # a twentieth of the time so far, so long runs cost nothing

    def stop(self) -> None:
        (self.path / wrapper.STOP).touch()

    def runs(self) -> bool:
        if self._wrapper is not None:
            return self._wrapper.poll() is None
        with contextlib.suppress(FileNotFoundError), (self.path / _LOCK).open("r+b") as lock:
            return not _try_lock(lock)
        return False

    def variables(self) -> Any:
        return self._json(VARIABLES)

    def ending(self, names: Sequence[str]) -> Ending | None:
        """None unless the program has run to its end, or to its time-out."""
        status = self._json(wrapper.STATUS)
        if not isinstance(status, dict) or not {"exit", "timed_out", "seconds"} <= set(status):
            return None
        if status["timed_out"]:
            return Ending(None, f"timed out after {status['seconds']:.1f} s")
        if code := status["exit"]:
            return Ending(None, f"exited with status {code}" if code > 0 else f"was ended by signal {-code}")
        try:
            return Ending(answer.read(self.path / STDOUT, names))
        except answer.Unreadable as error:
            return Ending(None, str(error), isinstance(error, answer.Mismatch))
        except FileNotFoundError:
            return Ending(None, f"left no {STDOUT}")

    def last_errors(self) -> str:
        with contextlib.suppress(FileNotFoundError):
            return answer.ending(self.path / STDERR)
        return ""

    def void(self) -> None:
        """Mark it as the run of a program that did not work yet."""
        (self.path / _VOID).touch()

    def is_void(self) -> bool:
        return (self.path / _VOID).exists()

    def remove(self) -> None:
        if self.path.exists():
            shutil.rmtree(self.path)

    def _json(self, name: str) -> Any:
        with contextlib.suppress(FileNotFoundError, ValueError):
            return json.loads((self.path / name).read_bytes())
        return None


def all_in(parent: Path) -> list[Folder]:
    paths = [path for path in parent.glob("[0-9]*") if path.name.isdecimal() and path.is_dir()]
    return sorted(map(Folder, paths), key=lambda folder: folder.number)


def _try_lock(file: Any) -> bool:
    """Whether nobody else holds the lock. On a file system without locks, nobody does."""
    try:
        portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
    except portalocker.LockException as error:
        return not isinstance(error, portalocker.AlreadyLocked)
    return True
