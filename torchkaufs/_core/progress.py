"""A one-line progress bar on standard error."""

import sys
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

T = TypeVar("T")
_WIDTH = 24


def track(items: Collection[T], label: str, show: bool) -> Iterator[T]:
    """Yield `items`, and draw the share that is done when `show` is set."""
    if not show:
        yield from items
        return
    done, drawn_at = 0, -1.0
    pause = 0.1 if sys.stderr.isatty() else 5.0  # a log file needs few updates
    try:
        for item in items:
            if time.monotonic() - drawn_at > pause:
                _draw(label, done, len(items), end="")
                drawn_at = time.monotonic()
            done += 1
            yield item
    finally:
        _draw(label, done, len(items), end="\n")


def _draw(label: str, done: int, total: int, end: str) -> None:
    bar = "#" * (_WIDTH * done // max(total, 1))
    print(f"\r{label} [{bar:<{_WIDTH}}] {done}/{total}", end=end, file=sys.stderr, flush=True)
