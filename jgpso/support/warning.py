"""Warnings about a user's arguments."""

import inspect
import warnings


def warn(message: str) -> None:
    """At the user's own line, however deep in jgpso the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jgpso."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
