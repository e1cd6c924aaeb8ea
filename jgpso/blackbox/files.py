"""Files that survive a kill, and that only one run writes."""

import codecs
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import portalocker


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all."""
    partial = path.with_name(f".{path.name}.part")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def exclusive(path: Path, refusal: str) -> Iterator[Any]:
    """The file, open for reading and unbuffered appending, under a lock that ends with this process at the latest."""
    with path.open("a+b", buffering=0) as file:
        try:
            portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            raise ValueError(refusal) from None
        try:
            yield file
        finally:
            portalocker.unlock(file)


def decode(content: bytes) -> str:
    """Text as editors save it: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and any line ends."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    return content.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
