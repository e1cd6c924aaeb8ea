"""The command line's part in the cache."""

from jgpso.support.compiling import folder


def use() -> None:
    """Refuse a bad limit before any work."""
    folder.find()
