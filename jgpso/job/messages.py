"""What the command line says besides its results."""

import contextlib
import sys


def line(message: object) -> str:
    """One line, in which users' text cannot steer a terminal."""
    text = " ".join(str(message).split())
    return f"jgpso: {printable(text)}\n"


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def say(message: object) -> None:
    with contextlib.suppress(OSError):  # the log may be on the disk that is full
        sys.stderr.write(line(message))
        sys.stderr.flush()


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
