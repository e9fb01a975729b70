"""One page about a selection.

`page` gathers the facts, with `scores` and `picks`. `figures` draws, and `page.html` lays out.
"""

from .page import report

__all__ = ["report"]
