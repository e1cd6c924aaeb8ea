"""What the command line says besides its results."""

import contextlib
import sys

from jgpso.support.text import printable


def line(message: object) -> str:
    """One line, in which users' text cannot steer a terminal."""
    text = " ".join(str(message).split())
    return f"jgpso: {printable(text)}\n"


def say(message: object) -> None:
    with contextlib.suppress(OSError):  # the log may be on the disk that is full
        sys.stderr.write(line(message))
        sys.stderr.flush()
