"""`--categorical`: which columns hold categories, and codes in place of their text."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.wording import listed
from .cells import as_label, as_seen
from .tables.cleaning.features import matching, recurs, text_columns, words
from .tables.cleaning.sentinels import is_sentinel
from .tables.table import Table

AUTO = "auto"
_NO_LEVEL = ("", "NA", "N/A", "n/a", "#N/A", "nan", "NaN", "NULL", "null", "#NULL!", "?", ".")
"""These are all the one level "missing". Any other word, such as "none", is a level of its own."""


def with_named(table: Table, names: Sequence[str], sentinels: Sequence[str]) -> Table:
    """With the columns that the option names as categorical. "auto" stands for those of text."""
    columns = set()
    for name in names:
        found = table.find(name) or matching(table, name) or _in_other_case(table, name)
        if not found and name.lower() == AUTO:
            found = [j for j in _of_text(table) if recurs(table, j)]
        elif not found:
            raise ValueError(
                f"--categorical names {name!r}, which is not among the features: "
                f"{listed(table.all_names)}."
            )
        columns.update(found)
    return with_categories(table, sorted(columns), sentinels)


def with_categories(table: Table, columns: Sequence[int], sentinels: Sequence[str]) -> Table:
    """With these columns as categorical, and so in `Table.levels`.

    A column gets codes for its values if its numbers would not tell its levels apart: if it holds
    text, or keys such as 250.1 and 250.10. Otherwise it keeps its numbers, and its levels are None.
    """
    if not columns:
        return table
    with_words = {j for _, j in words(table)}
    has_spellings = table.source is not None or bool(table.text)  # a matrix of numbers has none
    spelled = list(columns) if has_spellings else []
    cells = table.original(range(table.values.shape[0]), spelled) if spelled else []

    levels: dict[int, list[str] | None] = dict.fromkeys(columns)
    values = table.values
    for j, column in zip(spelled, cells, strict=True):
        codes, names = _coded(list(map(str, column)), sentinels)
        numbers = np.unique(table.columns([j]))
        if j in with_words or len(names) > np.isfinite(numbers).sum():
            values = np.array(values, dtype=float) if values is table.values else values
            values[:, j] = codes
            levels[j] = names
    return replace(
        table,
        values=values,
        text={(i, j): cell for (i, j), cell in table.text.items() if j not in levels},
        source=table.source or table.original,  # which still has the cells in place of the codes
        levels=levels,
    )


def note_categories(table: Table, names: Sequence[str]) -> None:
    """Say what "auto" has taken."""
    if AUTO in map(str.lower, names):
        taken = listed(map(table.name, table.levels)) or "no column"
        warnings.warn(f"Read as categorical: {taken}.", stacklevel=1)


def _of_text(table: Table) -> list[int]:
    """The columns that are mostly text, or that have words and no number, as "10-20%" is none."""
    with_words = {j for _, j in words(table)}
    without_numbers = [j for j in with_words if np.isnan(table.columns([j])).all()]
    return sorted({*text_columns(table), *without_numbers})


def _in_other_case(table: Table, name: str) -> list[int]:
    found = [j for j, other in enumerate(table.all_names) if other.casefold() == name.casefold()]
    return found if len(found) == 1 else []


def _coded(cells: list[str], sentinels: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """For each cell the position of its level, or NaN; and the levels."""
    level_of = {cell: as_label(as_seen(cell)) for cell in set(cells)}
    levels = sorted(
        level
        for level in set(level_of.values())
        if level not in _NO_LEVEL and not is_sentinel(level, sentinels)
    )
    code_of = {level: code for code, level in enumerate(levels)}
    return np.array([code_of.get(level_of[cell], np.nan) for cell in cells]), levels
