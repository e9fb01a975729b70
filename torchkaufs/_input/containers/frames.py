"""Tables of pandas, polars and Arrow, through narwhals."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from textwrap import shorten
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

_TOO_WIDE = (nw.Int128, nw.UInt128)
"""NumPy has no such integers."""


@dataclass(frozen=True)
class Frame:
    """A table of any of these libraries, which can give its values as a matrix of numbers."""

    table: nw.DataFrame[Any]
    labels: list[Any]
    """The caller's labels of the columns. Unlike the names in `table`, they may repeat."""
    categorical: frozenset[int] = frozenset()
    """The positions of the columns for which `matrix` gives codes, unless they hold numbers."""

    @classmethod
    def of(cls, X: Any) -> "Frame | None":
        """Return X as a `Frame`, or None if it is not a table."""
        if isinstance(X, Frame):
            return X
        if not nw.dependencies.is_into_dataframe(X):
            return None
        is_arrow = nw.dependencies.is_pyarrow_table(X)
        labels = list(X.column_names if is_arrow else X.columns)
        if len(set(labels)) < len(labels):
            # narwhals refuses repeated names, so the columns are named by their positions.
            names = [str(j) for j in range(len(labels))]
            X = X.rename_columns(names) if is_arrow else X.set_axis(names, axis=1)
        return cls(nw.from_native(X, eager_only=True), labels)

    @property
    def index(self) -> Any:
        """The labels of the rows. Only pandas has them, so this is None for other tables."""
        return nw.maybe_get_index(self.table)

    def take(self, columns: np.ndarray) -> "Frame":
        """Return a frame of the columns at these positions."""
        labels = [self.labels[j] for j in columns]
        categorical = {place for place, j in enumerate(columns.tolist()) if j in self.categorical}
        return Frame(self.table[:, columns.tolist()], labels, frozenset(categorical))

    def declared_categories(self) -> list[int]:
        """Return the positions of the columns whose type says that they hold categories."""
        if self.index is None:
            dtypes = self.table.schema.values()
            return [j for j, dtype in enumerate(dtypes) if dtype in (nw.Categorical, nw.Enum)]
        names = [str(dtype) for dtype in self.table.to_native().dtypes]
        return [j for j, name in enumerate(names) if name.startswith(("category", "dictionary"))]

    def has_codes(self) -> bool:
        """Return whether `matrix` has codes in place of the values of any column."""
        return not self.categorical.isdisjoint(self._converted)

    def objects(self) -> np.ndarray:
        """Return the cells as they are, in an array of Python objects."""
        cells = np.empty(self.table.shape, dtype=object)
        for j, name in enumerate(self._names):
            cells[:, j] = self.table.get_column(name).to_list()
        return cells

    def like(self, values: np.ndarray, labels: list[Any]) -> Any:
        """Return `values` as a table of the same library, with these columns and the same index."""
        if self.index is not None:
            table_class = type(self.table.to_native())
            return table_class(values, index=self.index, columns=labels)
        return nw.from_numpy(values, labels, backend=self.table.implementation).to_native()

    def text(self) -> dict[int, str]:
        """Return the position of each column that cannot be read as numbers, with the reason."""
        return {j: reason for j, reason in self._converted.items() if isinstance(reason, str)}

    def matrix(self) -> Any:
        """Return the values as a matrix, with NaN for nulls and for whole columns of text.

        A table that is sparse about 0 gives a SciPy matrix, and any other a NumPy array.
        """
        if self._is_sparse:
            return self.table.to_native().sparse.to_coo()
        if not self._converted:
            return self.table.to_numpy()

        values = np.full(self.table.shape, np.nan, order="F")  # it is filled column by column
        plain_columns = [j for j in range(len(self.labels)) if j not in self._converted]
        if plain_columns:
            values[:, plain_columns] = self.table[:, plain_columns].to_numpy()
        for j, column in self._converted.items():
            if not isinstance(column, str):
                values[:, j] = column

        is_boolean = all(dtype == nw.Boolean for dtype in self.table.schema.values())
        if is_boolean and not np.isnan(values).any():
            return values.astype(bool)
        return values

    @cached_property
    def _is_sparse(self) -> bool:
        """Whether this is a pandas table whose columns are all sparse, with 0 as the fill value."""
        if self.index is None:
            return False
        dtypes = list(self.table.to_native().dtypes)
        if not dtypes:
            return False
        fills = (getattr(dtype, "fill_value", None) for dtype in dtypes)
        return all(isinstance(fill, int | float) and fill == 0 for fill in fills)

    @cached_property
    def _converted(self) -> dict[int, np.ndarray | str]:
        """The columns whose type is not a plain number, by position.

        Each is an array of floats, or else a string that says why it cannot be converted.
        """
        if self._is_sparse:
            return {}
        if self.index is None:
            dtypes = self.table.schema.values()
            is_plain = [
                (dtype.is_integer() or dtype.is_float()) and dtype not in _TOO_WIDE
                for dtype in dtypes
            ]
        else:
            # The narwhals schema of a wide pandas table would take as long as a fit.
            pandas_dtypes = self.table.to_native().dtypes
            is_plain = [
                isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in pandas_dtypes
            ]
        converted: dict[int, np.ndarray | str] = {}
        for j, plain in enumerate(is_plain):
            if plain:
                continue
            column = self.table.get_column(self._names[j])
            if j in self.categorical:
                converted[j] = _column_as_codes(column, self.labels[j])
            else:
                converted[j] = _column_as_floats(column)
        return converted

    @cached_property
    def _names(self) -> list[str]:
        """The names in `table`. They are cached because narwhals builds the list at each call."""
        return self.table.columns


def _column_as_floats(column: nw.Series[Any]) -> np.ndarray | str:
    """Return the column as floats with NaN for nulls, or a string that says why it cannot be."""
    if column.dtype.is_temporal():
        return "It holds dates or times."
    if column.dtype.is_nested():
        return (
            "It holds lists. If they are the features, join them into a matrix with np.stack, "
            "and pass that."
        )
    cells = (column.cast(nw.Float64) if column.dtype in _TOO_WIDE else column).to_numpy()
    if cells.dtype == object:
        # NumPy cannot turn every kind of null into a float: pandas' NA, for one.
        cells = np.where(column.is_null().to_numpy(), np.nan, cells)
    return as_floats(cells)


def _column_as_codes(column: nw.Series[Any], label: Any) -> np.ndarray:
    codes = level_codes(column.to_list(), label)
    codes[column.is_null().to_numpy()] = np.nan
    return codes


def level_codes(cells: Iterable[Any], label: Any) -> np.ndarray:
    """Return a float for each cell, the same for equal cells, and NaN for a missing one.

    `label` names the column in an error.
    """
    cells = list(cells)  # a NaN is found again only if it is the same object
    try:
        levels = dict.fromkeys(cells)
    except TypeError as error:
        raise ValueError(f"Column {label!r} cannot be categorical: {error}.") from None
    code_of = {level: np.nan if _is_missing(level) else code for code, level in enumerate(levels)}
    return np.fromiter(map(code_of.__getitem__, cells), np.float64, len(cells))


def _is_missing(cell: Any) -> bool:
    """None, NaN, NaT or pandas' NA. The last three are not equal to themselves."""
    is_itself = cell == cell
    return cell is None or not isinstance(is_itself, bool | np.bool_) or not is_itself


def as_floats(cells: np.ndarray) -> np.ndarray | str:
    """Return the cells as float64, or a string that says why they cannot be converted."""
    try:
        return cells.astype(np.float64)
    except (TypeError, ValueError) as error:
        return shorten(str(error), width=100)  # NumPy quotes the cell, which may be a long text


def collected(X: Any) -> Any:
    """Compute and return a lazy table of polars or dask. Return anything else as it is."""
    if nw.dependencies.is_polars_lazyframe(X) or nw.dependencies.is_dask_dataframe(X):
        return nw.from_native(X).collect().to_native()
    return X


def is_arrow_dictionary(column: Any) -> bool:
    """Return whether this is a categorical column of Arrow, without importing pyarrow."""
    arrow_type = getattr(column, "type", None)
    return type(arrow_type).__name__ == "DictionaryType"


def declared_kind(column: Any) -> str | None:
    """Return "category" or "integer" if the column's type says so, and None otherwise.

    A NumPy array loses this: categories become their values, and integers with nulls become floats.
    """
    if is_arrow_dictionary(column):
        return "category"
    if not nw.dependencies.is_into_series(column):
        # A bare pandas Categorical is not a Series, but it does declare categories.
        is_categorical = str(getattr(column, "dtype", "")) == "category"
        return "category" if is_categorical else None
    dtype = nw.from_native(column, series_only=True).dtype
    if dtype in (nw.Categorical, nw.Enum):
        return "category"
    if dtype.is_integer():
        return "integer"
    return None
