"""Warnings whose cause can come up at every step."""

from jgpso.support.warning import warn


class Once:
    """One warning for each topic."""

    def __init__(self) -> None:
        self.said: set[str] = set()

    def warn(self, topic: str, message: str) -> str:
        """An empty `message` is no warning. Returns it, for a result's message."""
        if message and topic not in self.said:
            self.said.add(topic)
            warn(message)
        return message
