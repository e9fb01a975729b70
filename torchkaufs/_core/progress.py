"""Progress bars on standard error, or as widgets in a notebook."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import torch

T = TypeVar("T")
_is_verbose = ContextVar("is_verbose", default=False)
"""Whether the code runs inside `verbosity(True)`. It spares passing a flag to every stage."""


@contextmanager
def verbosity(show: bool) -> Iterator[None]:
    """Show or hide the bars of every stage inside the block."""
    token = _is_verbose.set(show)
    try:
        yield
    finally:
        _is_verbose.reset(token)


@contextmanager
def progress(label: str, total: int | None, show: bool = False) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each of `total` steps, which advances a bar.

    The bar appears with `show`, or inside `verbosity(True)`. Otherwise the function does nothing.
    """
    if not (show or _is_verbose.get()):
        yield lambda: None
        return
    from tqdm.auto import tqdm  # imported late, since most fits show no bar

    with tqdm(desc=label, total=total) as bar:
        yield bar.update


def track(items: Collection[T], label: str, show: bool = False) -> Iterator[T]:
    """Return an iterator over `items` that advances a `progress` bar.

    Compiled code gets no bar, because `torch.compile` cannot trace one.
    """
    if torch.compiler.is_compiling():
        return iter(items)
    return _tracked(items, label, show)


def _tracked(items: Collection[T], label: str, show: bool) -> Iterator[T]:
    """Yield each item, and advance the bar once the caller has finished with it."""
    with progress(label, len(items), show) as advance:
        for item in items:
            yield item
            advance()
