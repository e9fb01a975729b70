"""One page about a selection: `page` gathers the facts, `figures` draws, `page.html` lays out."""

from .page import report

__all__ = ["report"]
