"""From a table as it was read to a matrix of finite features, with samples in rows."""

import fnmatch
import re
import warnings
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from ...._core.wording import listed
from ..table import Table
from ..text.numbers import is_missing, resembles_number
from .sentinels import with_missing
from .summaries import without_summaries
from .transposing import with_distinct_names, with_row_names, without_annotations

_BATCH_NAMES = re.compile(
    r"(batch|plate|site|run|lane|cohort|donor|subject|patient|replicate|condition|fold)"
    r"(es|s|[_ .]?(no|nr|num|number))?",
    re.I,
)
_LABEL_NAMES = re.compile(
    r"(class|label|target|y|cluster|group|index|sample|(\w+[_ .])?id)s?", re.I
)
_DATE_NAMES = re.compile(r"date|datum|visit|\bdob\b", re.I)
_FIRST_DAY = 3654
_LAST_DAY = 54789
"""The first of January in 1910 and in 2050, as Excel counts."""
_CATEGORICAL_ADVICE = " To select from a column of categories, name it with --categorical."


def features(
    table: Table,
    drop: Sequence[str],
    transpose: bool,
    fill_missing: bool,
    omit: bool = False,
    missing: Sequence[str] = (),
    with_categories: Callable[[Table], Table] | None = None,
) -> Table:
    """With `omit`, missing cells stay NaN. `missing` are further marks for them."""
    table = with_all_named(arranged(table, drop, transpose, missing, (), with_categories))
    return _checked(table, fill_missing, omit)


def arranged(
    table: Table,
    drop: Sequence[str],
    transpose: bool,
    missing: Sequence[str],
    wanted: Container[str] = (),
    with_categories: Callable[[Table], Table] | None = None,
) -> Table:
    """With samples in rows, and less the columns that are no features, unless they are `wanted`.

    `drop` may name the columns of the file, and after transposing its rows too. `with_categories`
    marks the categorical columns, before text is set aside.
    """

    def features_of(table: Table, drop: Sequence[str]) -> tuple[Table, list[str]]:
        if with_categories is None:
            return _dropped(table, drop, wanted)
        return _dropped(with_categories(table), drop, wanted, _CATEGORICAL_ADVICE)

    if table.why_transposed:
        warnings.warn(f"{table.why_transposed}, so rows were read as features.", stacklevel=2)
    transpose = transpose or table.why_transposed is not None
    table = with_missing(table, missing)
    if not table.why_transposed:  # a format that is transposed says what its rows and columns are
        table = without_summaries(table, are_samples=not transpose, features=wanted)
    table, unknown = _dropped(table, drop, wanted) if transpose else features_of(table, drop)
    if table.why_transposed:
        table, unknown = features_of(table.transposed(), unknown)
    elif transpose:
        table = without_annotations(with_distinct_names(with_row_names(table), wanted))
        table, unknown = features_of(without_summaries(table.transposed()), unknown)
    for name in unknown:
        table = _dropped_in_other_case(table, name)
    return table


def _dropped_in_other_case(table: Table, name: str) -> Table:
    """Set aside the one column that has this name but for its case, or raise an error."""
    offered = [*(other for other, _ in table.aside), *table.all_names]
    matches = [other for other in offered if other.casefold() == name.casefold()]
    if len(matches) != 1:
        raise ValueError(f"There is no column {name!r}. The columns are {listed(offered)}.")
    (match,) = matches
    warnings.warn(f"Took the column {match!r} for {name!r}.", stacklevel=2)
    table = replace(table, aliases=table.aliases | {name: match})
    return table.set_aside(j for j, other in enumerate(table.all_names) if other == match)


def with_all_named(table: Table) -> Table:
    """A feature whose heading is empty is named as if there were no header: x and its index."""
    if table.names is None or all(name.strip() for name in table.names):
        return table
    given = {j: f"x{j}" for j, name in enumerate(table.names) if not name.strip()}
    warnings.warn(
        f"Named by their index, since they have no name in the file: {listed(given.values())}.",
        stacklevel=2,
    )
    return replace(table, names=[given.get(j, name) for j, name in enumerate(table.names)])


def _dropped(
    table: Table, drop: Sequence[str], wanted: Container[str], advice: str = ""
) -> tuple[Table, list[str]]:
    """The table less these columns and those of text, and the names that it does not have."""
    aside = {name for name, _ in table.aside}
    found = {name: table.find(name) or matching(table, name) for name in drop if name not in aside}
    aliases = {name: table.name(columns[0]) for name, columns in found.items() if len(columns) == 1}
    unknown = [name for name in found if not found[name] and not fnmatch.filter(aside, name)]
    table = replace(table, aliases=aliases).set_aside(j for js in found.values() for j in js)
    return _without_text_columns(table, wanted, advice), unknown


def matching(table: Table, pattern: str) -> list[int]:
    return [j for j, name in enumerate(table.all_names) if fnmatch.fnmatchcase(name, pattern)]


def words(table: Table) -> dict[tuple[int, int], str]:
    """The cells that are neither numbers nor missing."""
    return {
        cell: text
        for cell, text in table.text.items()
        if np.isnan(table.values[cell]) and not is_missing(text)
    }


def text_columns(table: Table) -> list[int]:
    """The columns that are mostly text."""
    found = words(table)
    if not found:
        return []
    numbers = (~np.isnan(table.values)).sum(0)
    counts = Counter(j for _, j in found)
    lookalikes = Counter(j for (_, j), text in found.items() if resembles_number(text))
    # "12%" or "$5" throughout is a numeric column that cannot be read, and no label.
    return sorted(j for j, count in counts.items() if count > numbers[j] + 2 * lookalikes[j])


def recurs(table: Table, column: int) -> bool:
    """Whether a column's values recur as categories do, unlike names of rows and free text."""
    (cells,) = table.original(range(table.values.shape[0]), [column])
    known = [cell for cell in map(str, cells) if not is_missing(cell)]
    return 2 * len(set(known)) <= len(known)


def _without_text_columns(table: Table, wanted: Container[str], advice: str) -> Table:
    """Set aside the columns that are mostly text, or wholly empty, with a note."""
    if not isinstance(table.values, np.ndarray) or isinstance(table.values, np.memmap):
        return table
    with_words = {j for _, j in words(table)}
    without_numbers = np.flatnonzero(np.isnan(table.values).all(0)).tolist()
    text = [j for j in text_columns(table) if table.name(j) not in wanted]
    empty = [j for j in without_numbers if j not in with_words and table.name(j) not in wanted]
    unused = [table.name(j) for j in text if recurs(table, j)]
    if text:
        advice = advice if unused else ""
        warnings.warn(f"Set aside as text: {listed(map(table.name, text))}.{advice}", stacklevel=2)
    if empty:
        warnings.warn(f"Set aside as empty: {listed(map(table.name, empty))}.", stacklevel=2)
    return replace(table.set_aside(text + empty), unused_text=[*table.unused_text, *unused])


def _checked(table: Table, fill_missing: bool, omit: bool) -> Table:
    """The table with no text, infinity or unwanted NaN, or an error that names the first."""
    n, d = table.values.shape
    if n < 2 or d < 1:
        raise ValueError(
            f"A selection needs at least 2 rows and 1 numeric column; the table has {n} and {d}. "
            "If that is not what the file holds, check --delimiter and --decimal."
        )
    rows, columns = missing_cells(table, fill_missing or omit)
    if names := suspects(table):
        warnings.warn(suspects_note(names), stacklevel=2)
    dates = _day_numbers(table)
    if dates:
        message = (
            f"Taken as features: {listed(dates)}. They may be dates that Excel stored as numbers. "
            "If so, leave them out with --drop."
        )
        warnings.warn(message, stacklevel=2)
    return _filled(table, rows, columns) if fill_missing and len(rows) else table


def missing_cells(table: Table, allowed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the missing cells. Text and infinities are errors.

    In a categorical column, missing is a level, so its cells are not among them.
    """
    for (i, j), text in sorted(words(table).items())[:1]:
        raise ValueError(
            f"{_place(table, i, j)}: {text!r} is not a number. Correct it, list it under "
            "--missing-values, name the decimal mark with --decimal, pass the column to "
            "--categorical, or --drop it."
        )
    rows, columns, found = _not_finite(table.values)
    is_numeric = ~np.isin(columns, list(table.levels))
    rows = rows[is_numeric]
    columns = columns[is_numeric]
    found = found[is_numeric]
    for entry in np.flatnonzero(np.isinf(found) | (not allowed))[:1]:
        place = _place(table, rows[entry], columns[entry])
        if np.isinf(found[entry]):
            raise ValueError(
                f"{place} is infinite. Correct it, or leave the column out with --drop."
            )
        raise ValueError(
            f"{place} is missing. --omit-missing uses the cells that are there, and "
            "--fill-missing puts in the column's median."
        )
    return rows, columns


def _place(table: Table, row: int, column: int) -> str:
    return f"The cell at {table.row_place(row)}, column {table.name(column)!r}"


def _not_finite(values: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if scipy.sparse.issparse(values):
        entries = values.tocoo()
        bad = ~np.isfinite(entries.data)
        return entries.row[bad], entries.col[bad], entries.data[bad]
    step = max(1, 2**22 // values.shape[1])  # a memory map may not fit in memory
    blocks = (values[start : start + step] for start in range(0, len(values), step))
    found = [np.flatnonzero(~np.isfinite(b)) + i * step * b.shape[1] for i, b in enumerate(blocks)]
    rows, columns = np.divmod(np.concatenate(found), values.shape[1])
    return rows, columns, values[rows, columns]


def _filled(table: Table, rows: np.ndarray, columns: np.ndarray) -> Table:
    incomplete, which = np.unique(columns, return_inverse=True)
    cells = table.columns(incomplete.tolist())
    for j in incomplete[np.isnan(cells).all(0)][:1]:
        raise ValueError(
            f"Column {table.name(j)!r} has no median to fill its missing cells with: leave it out "
            "with --drop."
        )
    warnings.warn(f"Filled {len(rows)} missing cell(s) with their column's median.", stacklevel=2)
    return table.with_cells(rows, columns, np.nanmedian(cells, axis=0)[which])


def suspects(table: Table) -> list[str]:
    """Columns of whole numbers that are named like labels or batches. Only the user can know."""
    found = []
    for j, name in enumerate(table.names or []):
        if j not in table.levels and (_LABEL_NAMES.fullmatch(name) or _BATCH_NAMES.fullmatch(name)):
            values = np.unique(table.columns([j]).astype(float))
            is_few = len(values) <= max(20, table.values.shape[0] / 3)
            is_whole = not (np.round(values) - values)[np.isfinite(values)].any()
            if is_whole and (is_few or _LABEL_NAMES.fullmatch(name)):  # identifiers are many
                found.append(name)
    return found


def _day_numbers(table: Table) -> list[str]:
    """Columns that are named like dates, and hold the numbers by which Excel counts the days."""
    found = []
    for j, name in enumerate(table.names or []):
        if j not in table.levels and _DATE_NAMES.search(name):
            values = table.columns([j])
            if not ((values < _FIRST_DAY) | (values > _LAST_DAY)).any():
                found.append(name)
    return found


def suspects_note(names: Sequence[str]) -> str:
    return f"Taken as features: {listed(names)}. Use --drop if they are labels or row numbers."
