"""A table as it was read from a file."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from .text.numbers import parse_any

Cells = list[list[Any]]
"""Column by column."""


class Typed(list[Any]):
    """The cells of a column as text, beside the `array` that has their type."""

    def __init__(self, cells: Iterable[str], array: Any) -> None:
        super().__init__(cells)
        self.array = array

    @classmethod
    def of(cls, array: Any) -> "Typed":
        """From NumPy or pandas."""
        is_known = array.notna() if hasattr(array, "notna") else array == array
        items = getattr(array, "array", array)  # whose items print with their own precision
        return cls(
            (str(x) if known else "" for x, known in zip(items, is_known, strict=True)), array
        )


class SheetCell(str):
    """A cell of a workbook as text, beside the `value` that has its type."""

    __slots__ = ("value",)
    value: Any

    @classmethod
    def of(cls, text: str, value: Any) -> "SheetCell":
        cell = cls(text)
        cell.value = value
        return cell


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
    """Labels with one entry for each column, which describe the samples once it is transposed."""
    why_transposed: str | None = None
    """How it is known that the features are in the rows, if it is."""
    row_names: list[str] | None = None
    """The index, or the first column once it is set aside."""
    aliases: dict[str, str] = field(default_factory=dict)
    """The names of the columns that the user set aside by position."""
    row_place: Callable[[int], str] = lambda row: f"row {row + 1}"
    """How a message names a row."""
    source: Callable[[Sequence[int], Sequence[int]], Cells] | None = None
    """Some rows and columns as the file has them, if `values` may have lost something."""
    decimal: str = "."
    """The decimal mark of those cells."""
    levels: dict[int, list[str] | None] = field(default_factory=dict)
    """The categorical columns. For one of text, `values` holds positions in this list of its
    levels. One of numbers keeps them, and has None."""
    unused_text: list[str] = field(default_factory=list)
    """The columns that were set aside for their text, though they look like categories."""

    def name(self, column: int) -> str:
        return f"x{column}" if self.names is None else self.names[column]

    @property
    def all_names(self) -> list[str]:
        return [self.name(column) for column in range(self.values.shape[1])]

    def find(self, wanted: str) -> list[int]:
        """The columns with this name, or else the one with this position, counted from 0."""
        named = [j for j, name in enumerate(self.all_names) if name == wanted]
        is_position = wanted.isdecimal() and int(wanted) < self.values.shape[1]
        if named or not is_position:
            return named
        for other in (n for n in self.all_names if parse_any(n) == int(wanted)):
            if other != self.name(int(wanted)):
                warnings.warn(
                    f"Took {wanted} as a position, which is the column {self.name(int(wanted))!r}. "
                    f"For the column {other!r}, write {other}.",
                    stacklevel=2,
                )
            break
        return [int(wanted)]

    def columns(self, indices: Sequence[int]) -> np.ndarray:
        if scipy.sparse.issparse(self.values):
            return self.values.tocsr()[:, indices].toarray()
        return np.asarray(self.values[:, indices])

    def original(self, rows: Sequence[int], columns: Sequence[int]) -> Cells:
        """As text that never was a float, unless the file holds floats."""
        if self.source:
            return self.source(rows, columns)
        matrix = self.values.tocsr() if scipy.sparse.issparse(self.values) else self.values
        block = matrix[np.ix_(rows, columns)]
        block = block.toarray() if scipy.sparse.issparse(block) else np.asarray(block)
        return [
            Typed(
                (self.text.get((i, j), _spell(x)) for i, x in zip(rows, cells, strict=True)), cells
            )
            for j, cells in zip(columns, block.T, strict=True)
        ]

    def set_aside(self, columns: Iterable[int]) -> "Table":
        """Move columns out of the matrix, as the file has them. The others keep their names."""
        gone, original = sorted(set(columns)), self.source or self.original
        if not gone:
            return self
        stay = np.setdiff1d(np.arange(self.values.shape[1]), gone).tolist()
        cells = original(range(self.values.shape[0]), gone)
        moved = list(zip(map(self.name, gone), cells, strict=True))
        position = {old: new for new, old in enumerate(stay)}
        matrix = self.values.tocsr() if scipy.sparse.issparse(self.values) else self.values
        return replace(
            self,
            values=matrix[:, stay],
            names=None if self.names is None else [self.names[j] for j in stay],
            text={(i, position[j]): cell for (i, j), cell in self.text.items() if j in position},
            aside=self.aside + moved,
            row_names=self.row_names or ([*map(str.strip, cells[0])] if gone[0] == 0 else None),
            source=lambda rows, columns: original(rows, [stay[j] for j in columns]),
            levels={position[j]: names for j, names in self.levels.items() if j in position},
            column_labels=[(name, [y[j] for j in stay]) for name, y in self.column_labels],
        )

    def take(self, columns: list[int], names: list[str] | None) -> "Table":
        """Some features, under new `names` if there are any."""
        position = {old: new for new, old in enumerate(columns)}
        is_sparse = scipy.sparse.issparse(self.values)
        return replace(
            self,
            values=self.values.tocsr()[:, columns] if is_sparse else self.columns(columns),
            names=names or [self.name(j) for j in columns],
            text={(i, position[j]): cell for (i, j), cell in self.text.items() if j in position},
            source=lambda rows, taken: self.original(rows, [columns[j] for j in taken]),
            levels={position[j]: names for j, names in self.levels.items() if j in position},
        )

    def categories(self) -> dict[int, list[Any]]:
        """The cells of each categorical column, as the file has them."""
        columns = list(self.levels)
        cells = self.original(range(self.values.shape[0]), columns) if columns else []
        return dict(zip(columns, cells, strict=True))

    def first_rows(self, n: int) -> "Table":
        if n == self.values.shape[0]:
            return self
        aside: list[tuple[str, list[Any]]] = [
            (name, Typed(cells[:n], cells.array[:n]) if isinstance(cells, Typed) else cells[:n])
            for name, cells in self.aside
        ]
        return replace(
            self,
            values=self.values[:n],
            text={(i, j): cell for (i, j), cell in self.text.items() if i < n},
            aside=aside,
            row_names=self.row_names and self.row_names[:n],
        )

    def with_cells(self, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray) -> "Table":
        is_sparse = scipy.sparse.issparse(self.values)
        values = self.values.tocsr(copy=True) if is_sparse else np.array(self.values)
        values[rows, columns] = cells
        return replace(self, values=values)

    def indexed(self, name: str, cells: list[Any]) -> "Table":
        """With these as the names of the rows."""
        return replace(self, aside=[(name, cells), *self.aside], row_names=list(cells))

    def transposed(self) -> "Table":
        """Rows become features."""
        return Table(
            self.values.T,
            self.row_names,
            {(j, i): cell for (i, j), cell in self.text.items()},
            ([] if self.names is None else [("sample", self.names)]) + self.column_labels,
            row_names=self.names,
            source=lambda rows, columns: [
                *map(list, zip(*self.original(columns, rows), strict=True))
            ],
            decimal=self.decimal,
            row_place=lambda row: f"sample {self.name(row)!r}",
        )


def _spell(value: float) -> str:
    return "" if value != value else str(value).removesuffix(".0")
