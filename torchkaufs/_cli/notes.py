"""The library's warnings, said of the user's file and the command's options."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._tables.cleaning.features import is_named_like_labels, suspects_note
from .._tables.table import Table


@contextmanager
def in_terms_of(table: Table) -> Iterator[None]:
    from .._input.wild.notices import RowNumbers, WildValues, warning_once

    def reword(message: Any, *details: Any) -> None:
        if isinstance(message, WildValues):
            remedy = "name it with --missing-values"
            message = message.describe(
                table.row_place, lambda j: f"column {table.name(j)!r}", remedy
            )
        elif isinstance(message, RowNumbers):  # those named like labels have had their note
            names = [n for n in map(table.name, message.columns) if not is_named_like_labels(n)]
            message = names and suspects_note(names)
        if message:
            show(message, *details)

    show = warnings.showwarning
    with warnings.catch_warnings(), warning_once():
        warnings.showwarning = reword  # type: ignore[assignment]
        yield
