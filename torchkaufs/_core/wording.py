"""Parts of messages, and tables as text."""

from collections.abc import Callable, Container, Iterable
from typing import Any


def listed(items: Iterable[Any], spell: Callable[[Any], str] = repr, most: int = 8) -> str:
    """The first few, and how many more there are."""
    items = list(items)
    more = f" and {len(items) - most} more" if items[most:] else ""
    return ", ".join(map(spell, items[:most])) + more


def aligned(columns: Iterable[list[str]], left: Container[int] = (0,)) -> str:
    """A table from its columns of cells. Those at the positions `left` are flush left."""
    padded = [
        [f"{cell:{'<' if position in left else '>'}{width}}" for cell in cells]
        for position, cells in enumerate(columns)
        for width in [max(map(len, cells))]
    ]
    return "\n".join("  ".join(line) for line in zip(*padded, strict=True))
