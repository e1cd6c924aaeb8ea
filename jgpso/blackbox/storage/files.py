"""Files that survive a kill or a power cut, and that only one run writes."""

import codecs
import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import portalocker

from jgpso.support.warning import warn

_LOCKS_BAR_READERS = os.name == "nt"

_locked: set[int] = set()  # file descriptors


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all, with the permissions of the one that it replaces."""
    partial = path.with_name(f".{path.name}.part")
    try:
        with naming(path), partial.open("wb") as file:
            with contextlib.suppress(OSError):  # there is none, or its file system has no permissions
                shutil.copymode(path, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        _sync_folder(path.parent)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """An error in writing, such as a full disk's, does not say of which file it is."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is not None:
            error.filename = str(path)
        raise


def make_folder(path: Path) -> None:
    """With its parents, all on disk when this returns."""
    missing = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        _sync_folder(folder.parent)


@contextlib.contextmanager
def sole_writer(path: Path, refusal: str) -> Iterator[Any]:
    """As `exclusive`, for a file that others may read meanwhile."""
    if not _LOCKS_BAR_READERS:
        with exclusive(path, refusal) as file:
            yield file
        return
    real = path.resolve()
    with exclusive(real.with_name(f".{real.name}.lock"), refusal), path.open("a+b", buffering=0) as file:
        yield file


@contextlib.contextmanager
def exclusive(path: Path, refusal: str) -> Iterator[Any]:
    """The file, open for reading and unbuffered appending, under a lock that ends with this process at the latest."""
    with path.open("a+b", buffering=0) as file, contextlib.ExitStack() as undo:
        try:
            portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            raise ValueError(refusal) from None
        except portalocker.LockException as error:
            warn(f"{path} cannot be locked ({error}); take care that no other run uses it")
        else:
            _locked.add(file.fileno())
            undo.callback(portalocker.unlock, file)
            undo.callback(_locked.discard, file.fileno())
        _sync_folder(path.parent)
        yield file


def encoding_of(content: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, under a name that reads a byte-order mark as a character and writes none."""
    marked = {
        codecs.BOM_UTF32_LE: "utf-32-le",
        codecs.BOM_UTF32_BE: "utf-32-be",
        codecs.BOM_UTF16_LE: "utf-16-le",
        codecs.BOM_UTF16_BE: "utf-16-be",
    }
    for mark, encoding in marked.items():
        if content.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in content[:4])  # around a first character that is ASCII
    unmarked = {"000x": "utf-32-be", "x000": "utf-32-le", "0x": "utf-16-be", "x0": "utf-16-le"}
    return unmarked.get(zeros) or unmarked.get(zeros[:2], "utf-8")


def decode(content: bytes) -> str:
    """Text as editors save it: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and any line ends."""
    return content.decode(encoding_of(content)).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _sync_folder(path: Path) -> None:
    """A file's name is its folder's content, and is synced with that."""
    with contextlib.suppress(OSError):  # Windows and some file systems cannot
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _drop_inherited_locks() -> None:
    """A forked child would keep them after a kill. The descriptors stay valid, since its file objects close them."""
    while _locked:
        with Path(os.devnull).open("r+b") as nothing:
            os.dup2(nothing.fileno(), _locked.pop(), inheritable=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_inherited_locks)
