"""Parts of messages."""

from collections.abc import Callable, Iterable
from typing import Any


def listed(items: Iterable[Any], spell: Callable[[Any], str] = repr, most: int = 8) -> str:
    """The first few, and how many more there are."""
    items = list(items)
    more = f" and {len(items) - most} more" if items[most:] else ""
    return ", ".join(map(spell, items[:most])) + more
