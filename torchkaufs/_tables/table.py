"""A table as it was read, and the steps that turn it into a matrix of features."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from .numbers import is_missing, resembles_number

_LABEL_NAMES = re.compile(r"(class|label|target|y|cluster|group|index|(\w+[_ .])?id)s?", re.I)


@dataclass(frozen=True)
class Table:
    values: Any
    """An array or sparse matrix, with NaN where a cell is empty or holds text."""
    names: list[str] | None = None
    text: dict[tuple[int, int], str] = field(default_factory=dict)
    """The spelling of the cells that are not plain numbers, by row and column."""
    aside: list[tuple[str, list[Any]]] = field(default_factory=list)
    """Columns that describe the rows, and are not features."""
    column_labels: list[tuple[str, list[Any]]] = field(default_factory=list)
    """Labels with one entry for each column, which show that the samples are in the columns."""
    row_names: list[str] | None = None
    """The index, or the first column once it is set aside."""
    aliases: dict[str, str] = field(default_factory=dict)
    """The names of the columns that the user set aside by position."""
    row_place: Callable[[int], str] = lambda row: f"row {row + 1}"
    """How a message names a row."""

    def name(self, column: int) -> str:
        return f"x{column}" if self.names is None else self.names[column]

    @property
    def all_names(self) -> list[str]:
        return [self.name(column) for column in range(self.values.shape[1])]

    def find(self, wanted: str) -> list[int]:
        """The columns with this name, or else the one with this position, counted from 0."""
        named = [j for j, name in enumerate(self.all_names) if name == wanted]
        is_position = wanted.isdecimal() and int(wanted) < self.values.shape[1]
        return named or ([int(wanted)] if is_position else [])

    def columns(self, indices: Sequence[int]) -> np.ndarray:
        if scipy.sparse.issparse(self.values):
            return self.values.tocsr()[:, indices].toarray()
        return np.asarray(self.values[:, indices])

    def set_aside(self, columns: Iterable[int]) -> "Table":
        """Move columns out of the matrix. The others keep their names."""
        gone = sorted(set(columns))
        if not gone:
            return self
        stay = np.setdiff1d(np.arange(self.values.shape[1]), gone).tolist()
        moved = [
            (self.name(j), [self.text.get((i, j), _spell(value)) for i, value in enumerate(cells)])
            for j, cells in zip(gone, self.columns(gone).T.tolist(), strict=True)
        ]
        position = {old: new for new, old in enumerate(stay)}
        matrix = self.values.tocsr() if scipy.sparse.issparse(self.values) else self.values
        return replace(
            self,
            values=matrix[:, stay],
            names=None if self.names is None else [self.names[j] for j in stay],
            text={(i, position[j]): cell for (i, j), cell in self.text.items() if j in position},
            aside=self.aside + moved,
            row_names=self.row_names or (moved[0][1] if gone[0] == 0 else None),
            column_labels=[(name, [y[j] for j in stay]) for name, y in self.column_labels],
        )

    def transposed(self) -> "Table":
        """Rows become features."""
        return Table(
            self.values.T,
            self.row_names,
            {(j, i): cell for (i, j), cell in self.text.items()},
            self.column_labels if self.names is None else [("sample", self.names)],
            row_place=lambda row: f"sample {self.name(row)!r}",
        )


def _spell(value: float) -> str:
    return "" if value != value else repr(value).removesuffix(".0")


def _words(table: Table) -> dict[tuple[int, int], str]:
    """The cells that are neither numbers nor missing."""
    return {
        cell: text
        for cell, text in table.text.items()
        if np.isnan(table.values[cell]) and not is_missing(text)
    }


def without_text_columns(table: Table) -> Table:
    """Set aside the columns that are mostly text, or wholly empty, with a note."""
    if not isinstance(table.values, np.ndarray) or isinstance(table.values, np.memmap):
        return table
    words, numbers = _words(table), (~np.isnan(table.values)).sum(0)
    counts = Counter(j for _, j in words)
    lookalikes = Counter(j for (_, j), text in words.items() if resembles_number(text))
    # "12%" or "$5" throughout is a numeric column that cannot be read, and no label.
    text = sorted(j for j, count in counts.items() if count > numbers[j] + 2 * lookalikes[j])
    empty = [j for j in np.flatnonzero(numbers == 0).tolist() if j not in counts]
    for kind, columns in (("text", text), ("empty", empty)):
        if columns:
            warnings.warn(
                f"Set aside as {kind}: {_listed(map(table.name, columns))}.", stacklevel=2
            )
    return table.set_aside(text + empty)


def checked(table: Table, fill_missing: bool) -> Table:
    """The table with every cell a finite number, or an error that names the first that is not."""
    n, d = table.values.shape
    if n < 2 or d < 1:
        raise ValueError(
            f"It takes at least 2 rows and 1 numeric column; the table has {n} and {d}. "
            "If that is not what the file holds, check --delimiter and --decimal."
        )
    for (i, j), text in sorted(_words(table).items())[:1]:
        raise ValueError(
            f"{_place(table, i, j)}: {text!r} is not a number. Correct it, name the decimal mark "
            "with --decimal, or leave the column out with --drop."
        )
    rows, columns, found = _not_finite(table.values)
    for entry in np.flatnonzero(np.isinf(found) | (not fill_missing))[:1]:
        place = _place(table, rows[entry], columns[entry])
        if np.isinf(found[entry]):
            raise ValueError(
                f"{place} is infinite. Correct it, or leave the column out with --drop."
            )
        raise ValueError(f"{place} is missing. --fill-missing puts in the column's median.")
    _note_suspects(table)
    return _filled(table, rows, columns) if len(rows) else table


def _place(table: Table, row: int, column: int) -> str:
    return f"The cell at {table.row_place(row)}, column {table.name(column)!r}"


def _not_finite(values: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if scipy.sparse.issparse(values):
        entries = values.tocoo()
        bad = ~np.isfinite(entries.data)
        return entries.row[bad], entries.col[bad], entries.data[bad]
    rows = [i for i, row in enumerate(values) if not np.isfinite(row).all()]
    within, columns = np.nonzero(~np.isfinite(values[rows]))
    at = np.array(rows, dtype=int)[within]
    return at, columns, values[at, columns]


def _filled(table: Table, rows: np.ndarray, columns: np.ndarray) -> Table:
    gappy, which = np.unique(columns, return_inverse=True)
    cells = table.columns(gappy.tolist())
    for j in gappy[np.isnan(cells).all(0)][:1]:
        raise ValueError(f"Column {table.name(j)!r} has no median: leave it out with --drop.")
    is_sparse = scipy.sparse.issparse(table.values)
    values = table.values.tocsr(copy=True) if is_sparse else np.array(table.values)
    values[rows, columns] = np.nanmedian(cells, axis=0)[which]
    warnings.warn(f"Filled {len(rows)} missing cell(s) with their column's median.", stacklevel=2)
    return replace(table, values=values)


def _note_suspects(table: Table) -> None:
    """Point out numeric columns that may be labels or row numbers. Only the user can know."""
    suspects = [name for name in table.names or [] if _LABEL_NAMES.fullmatch(name)]
    first = table.columns([0])[:, 0].astype(float)
    if len(first) >= 5 and (np.diff(first) == 1).all():
        suspects.insert(0, table.name(0))
    if suspects:
        warnings.warn(
            f"Taken as features: {_listed(dict.fromkeys(suspects))}. "
            "Use --drop if they are labels or row numbers.",
            stacklevel=2,
        )


def _listed(names: Iterable[str], most: int = 8) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")


def features(table: Table, drop: Sequence[str], transpose: bool, fill_missing: bool) -> Table:
    """The numeric matrix with samples in rows. `drop` may name a file's columns, or features."""
    if table.column_labels and not transpose:
        warnings.warn("There is one label for each column, so rows are features.", stacklevel=2)
        transpose = True
    known: set[str] = set()
    for turn in range(1 + transpose):
        table = table.transposed() if turn else table
        known |= {name for name, _ in table.aside}
        found = {name: table.find(name) for name in drop if name not in known}
        known |= {name for name, columns in found.items() if columns}
        table = replace(
            table, aliases={name: table.name(js[0]) for name, js in found.items() if js}
        )
        table = without_text_columns(table.set_aside(j for js in found.values() for j in js))
    for name in drop:
        if name not in known:
            offered = _listed([*(name for name, _ in table.aside), *table.all_names])
            raise ValueError(f"There is no column {name!r}. The columns are {offered}.")
    return checked(table, fill_missing)
