"""Warnings, parts of messages, and tables as text."""

import warnings
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_given: ContextVar[set[Any]] = ContextVar("given")
"""Inside `warning_once`, the texts and the classes of the warnings that have been given."""
_EVERY_WARNING = None
"""If this is in the set `_given`, every warning counts as given."""


def warn(message: str | Warning) -> None:
    """Give a warning that points at the caller.

    Inside `warning_once`, a text is given only once, and so is each class of `Warning`.
    """
    given = _given.get(set())  # outside `warning_once` the set is new, so nothing is remembered
    key = message if isinstance(message, str) else type(message)
    if key in given or _EVERY_WARNING in given:
        return
    given.add(key)
    warnings.warn(message, stacklevel=2)


@contextmanager
def warning_once(already: bool = False) -> Iterator[None]:
    """Let `warn` give each warning only once in the block, as for several fits on the same data.

    With `already`, it gives none at all. Otherwise a nested block shares the outer one's record.
    """
    given = {_EVERY_WARNING} if already else _given.get(set())
    token = _given.set(given)
    try:
        yield
    finally:
        _given.reset(token)


def listed(items: Iterable[Any], spell: Callable[[Any], str] = repr, most: int = 8) -> str:
    """Return the first `most` items as text, and say how many more there are.

    `spell` turns one item into text. For example, the result may be "'a', 'b' and 3 more".
    """
    items = list(items)
    text = ", ".join(spell(item) for item in items[:most])
    if len(items) > most:
        text += f" and {len(items) - most} more"
    return text


def aligned(columns: Iterable[list[str]], left: Container[int] = (0,)) -> str:
    """Return a table as text, given the cells of each column.

    The columns at the positions `left` are flush left, and the others flush right.
    """
    padded_columns = []
    for position, cells in enumerate(columns):
        width = max(len(cell) for cell in cells)
        if position in left:
            padded_columns.append([cell.ljust(width) for cell in cells])
        else:
            padded_columns.append([cell.rjust(width) for cell in cells])
    lines = ["  ".join(row) for row in zip(*padded_columns, strict=True)]
    return "\n".join(lines)
