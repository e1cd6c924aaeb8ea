"""One HTML file about a result."""

from jgpso.explanation.page.content import rendered

__all__ = ["rendered"]
