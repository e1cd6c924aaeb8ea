"""Replacing a sheet that a person, or another command, may have open."""

import contextlib
import itertools
import os
import stat
from collections.abc import Iterator
from pathlib import Path

import portalocker

from jgpso.blackbox.storage.files import atomic, exclusive, make_folder

_LEFT = "it was left as it is"


def check_free(path: Path) -> None:
    with _held(path.resolve()):
        pass


def replace(path: Path, before: bytes | None, after: bytes) -> None:
    """Whole or not at all, and only if the file still holds what was read. `before` is None if there was none."""
    target = path.resolve()  # a link stays a link
    make_folder(target.parent)
    if before is None:
        target.touch()  # so that two commands that both make it have a file to lock
    with contextlib.ExitStack() as outer, contextlib.ExitStack() as stack:
        if stack.enter_context(_held(target)) != (before or b""):
            raise ValueError(f"{path} was changed while the new rows were chosen; {_LEFT}. Run the command again")
        if os.name == "nt":  # which replaces no open file, so the lock passes to one beside it
            refusal = f"{path} is being written by another command; {_LEFT}"
            outer.enter_context(exclusive(target.with_name(f".{target.name}.lock"), refusal))
            stack.close()
        try:
            with atomic(target) as file:
                file.write(after)
        finally:
            if before is None and not target.stat().st_size:
                target.unlink()


def beside(path: Path, content: bytes) -> Path:
    """Under a name that is free, since a person may have typed into an earlier one."""
    names = (f"{path.stem}-new-rows{f'-{n}' if n > 1 else ''}.xlsx" for n in itertools.count(1))
    other = next(other for other in map(path.with_name, names) if not other.exists())
    replace(other, None, content)
    return other


@contextlib.contextmanager
def _held(path: Path) -> Iterator[bytes | None]:
    """Its content under a lock, or None if it is gone.

    An office program that has it open would later save its own copy over the new rows.
    """
    if not path.exists():
        yield None
        return
    for mark in (path.with_name(f"~${path.name}"), path.with_name(f".~lock.{path.name}#")):  # Excel's, LibreOffice's
        if mark.exists():
            raise ValueError(f"{path} is locked by a program; {_LEFT}. Close it there, or else delete {mark.name}")
    if not path.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH):
        raise ValueError(f"{path} is locked, as it is read-only; {_LEFT}")
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("r+b"))
            portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except (PermissionError, portalocker.AlreadyLocked):
            raise ValueError(f"{path} is locked by another program, or may not be written; {_LEFT}") from None
        except portalocker.LockException:  # a file system without locks, where comparing the content must do
            pass
        is_current = os.path.samestat(os.fstat(file.fileno()), path.stat())  # or the lock's last holder replaced it
        yield file.read() if is_current else None
