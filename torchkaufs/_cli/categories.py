"""`--categorical`: which columns hold categories, and codes in place of their text."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.wording import listed
from .cells import as_seen
from .tables.cleaning.features import matching, recurs, text_columns, words
from .tables.cleaning.sentinels import is_sentinel
from .tables.table import Table

AUTO = "auto"
_NO_LEVEL = ("", "NA", "N/A", "n/a", "#N/A", "nan", "NaN", "NULL", "null")
"""These are all the one level "missing". Any other word, such as "none", is a level of its own."""


def with_named(table: Table, names: Sequence[str], sentinels: Sequence[str]) -> Table:
    """With the columns that the option names as categorical. "auto" stands for those of text."""
    columns = set()
    for name in names:
        found = table.find(name) or matching(table, name) or _in_other_case(table, name)
        if not found and name.lower() == AUTO:
            found = [j for j in text_columns(table) if recurs(table, j)]
        elif not found:
            raise ValueError(
                f"--categorical names {name!r}, which is not among the features: "
                f"{listed(table.all_names)}."
            )
        columns.update(found)
    return with_categories(table, sorted(columns), sentinels)


def with_categories(table: Table, columns: Sequence[int], sentinels: Sequence[str]) -> Table:
    """With these columns as categorical. One that holds any text gets codes for its values."""
    if not columns:
        return table
    with_text = sorted({j for _, j in words(table)}.intersection(columns))
    levels: dict[int, list[str] | None] = dict.fromkeys(columns)
    values = np.array(table.values) if with_text else table.values
    all_rows = range(values.shape[0])
    for j, cells in zip(with_text, table.original(all_rows, with_text), strict=True):
        values[:, j], levels[j] = _coded(list(map(str, cells)), sentinels)
    return replace(
        table,
        values=values,
        text={(i, j): cell for (i, j), cell in table.text.items() if j not in levels},
        source=table.source or table.original,
        levels=levels,
    )


def note_categories(table: Table, names: Sequence[str]) -> None:
    """Say what "auto" has taken."""
    if AUTO in map(str.lower, names):
        taken = listed(map(table.name, table.levels)) or "no column"
        warnings.warn(f"Read as categorical: {taken}.", stacklevel=1)


def _in_other_case(table: Table, name: str) -> list[int]:
    found = [j for j, other in enumerate(table.all_names) if other.casefold() == name.casefold()]
    return found if len(found) == 1 else []


def _coded(cells: list[str], sentinels: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """For each cell the position of its level, or NaN; and the levels."""
    level_of = {cell: as_seen(cell) for cell in set(cells)}
    levels = sorted(
        level
        for level in set(level_of.values())
        if level not in _NO_LEVEL and not is_sentinel(level, sentinels)
    )
    code_of = {level: code for code, level in enumerate(levels)}
    return np.array([code_of.get(level_of[cell], np.nan) for cell in cells]), levels
