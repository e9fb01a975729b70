"""Writing the selection and the reduced table."""

import csv
import gzip
import io
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import scipy.sparse

from ..._core.extras import import_extra
from ..._core.files import atomic_path, check_writable, signals_deferred
from ..._core.wording import listed
from .carried import for_sheet, typed
from .table import Table
from .text.numbers import escaped

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 2**20, 2**14, 2**15 - 1


def write_rows(file: IO[str], rows: Iterable[Sequence[Any]], delimiter: str = ",") -> None:
    # The writer quotes only those line ends that its own terminator has.
    lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
    csv.writer(lines, delimiter=delimiter, lineterminator="\r\n").writerows(rows)


def check_outputs(source: Path, outputs: Sequence[Path]) -> None:
    """Refuse, before any work, an output that could not be written or would destroy a file."""
    for position, path in enumerate(outputs):
        check_writable(path)
        if path.exists() and source.exists() and os.path.samefile(path, source):
            raise ValueError(f"Cannot write {path}: it is the input file.")
        if path.exists() and source.resolve() in path.resolve().parents:
            raise ValueError(f"Cannot write {path}: it is a file of the input folder.")
        if path.resolve() in [other.resolve() for other in outputs[:position]]:
            raise ValueError(f"Cannot write {path} twice: give each output a file of its own.")


def reduced_format(path: Path) -> str:
    """Its suffix, if that can be written here."""
    for suffix in (suffix for suffix in _WRITERS if path.name.lower().endswith(suffix)):
        if suffix in _EXTRAS:
            import_extra(*_EXTRAS[suffix], f"Writing {suffix}")
        return suffix
    raise ValueError(f"Cannot write {path}: its name must end in {', '.join(_WRITERS)}.")


def write_reduced(path: Path, table: Table) -> None:
    """The features with samples in rows. A format with names gets the other columns too."""
    write = _WRITERS[reduced_format(path)]
    with atomic_path(path) as temporary:
        write(temporary, table)


def _dense(table: Table) -> np.ndarray:
    return table.columns(range(table.values.shape[1]))


def _rows(
    table: Table, convert: Callable[[list[Any]], list[Any]], spell: Callable[[Any], Any]
) -> Iterator[list[Any]]:
    """The header and the rows. One with no cell at all would be read as a blank line.

    Carried and categorical columns are written as they came: each goes through `convert`, and then
    each of its cells through `spell`.
    """
    carried = [convert(cells) for _, cells in table.aside]
    categories = {j: convert(cells) for j, cells in table.categories().items()}
    yield [spell(name) for name in [*(name for name, _ in table.aside), *table.all_names]]
    for i, values in enumerate(_dense(table) + 0):
        cells = [column[i] for column in carried]
        is_bare = all(cell is None or not str(cell).strip() for cell in cells)
        blank = "NA" if is_bare and np.isnan(values).all() else None
        features = [x if x == x else blank for x in values]
        for j, column in categories.items():
            is_empty = column[i] is None or not str(column[i]).strip()
            features[j] = blank if is_empty else spell(column[i])
        yield [*map(spell, cells), *features]


def _refuse_text(path: Path, table: Table) -> None:
    """For a format whose matrix holds only numbers."""
    names = [table.name(j) for j, levels in table.levels.items() if levels is not None]
    if names:
        raise ValueError(
            f"A {path.suffix} file cannot hold the text in {listed(names)}. Write .csv, .parquet "
            "or .xlsx."
        )


def _write_text(path: Path, table: Table) -> None:
    name = path.name.lower()
    rows = _rows(table, lambda cells: list(map(str, cells)), escaped)
    with path.open("wb") as file:
        stream = gzip.GzipFile("", "wb", fileobj=file, mtime=0) if name.endswith(".gz") else file
        with io.TextIOWrapper(stream, "utf-8", newline="") as text:
            write_rows(text, rows, "\t" if ".tsv" in name[-7:] else ",")


def _write_numpy(path: Path, table: Table) -> None:
    _refuse_text(path, table)
    with path.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, np.ascontiguousarray(_dense(table)))
        elif scipy.sparse.issparse(table.values):
            scipy.sparse.save_npz(file, scipy.sparse.csr_array(table.values))
        else:
            np.savez(file, X=np.ascontiguousarray(_dense(table)))


def _write_parquet(path: Path, table: Table) -> None:
    import pyarrow
    from pyarrow import parquet

    features = list(_dense(table).T)
    for j, cells in table.categories().items():
        features[j] = typed(cells, table.decimal)
    columns = [*(typed(cells, table.decimal) for _, cells in table.aside), *features]
    names = [*(name for name, _ in table.aside), *table.all_names]
    parquet.write_table(pyarrow.table(columns, names=names), path)


def _write_h5ad(path: Path, table: Table) -> None:
    """A first column that names the rows is the index of `obs`."""
    import anndata
    import pandas

    _refuse_text(path, table)

    def series(cells: list[Any]) -> Any:
        # HDF5 has no type for times or decimals, and integers with gaps must not become floats.
        column = typed(cells, table.decimal)
        if hasattr(column, "to_pandas"):
            is_integer = str(column.type).startswith(("int", "uint"))
            if is_integer and column.null_count:
                return pandas.array(column.to_pylist())
            column = column.to_pandas()
            if column.dtype.kind in "mM" or column.dtype == object:
                column = list(map(str, cells))
        elif isinstance(column, list):
            first = next(value for value in column if value is not None)
            if isinstance(first, int) and None in column:
                return pandas.array(column)
            if not isinstance(first, int | float):
                column = list(map(str, cells))
        return pandas.Series(column).array

    aside, index = table.aside, pandas.Index(map(str, range(table.values.shape[0])), dtype=object)
    if aside and aside[0][0] in ("", "sample"):
        index, aside = pandas.Index(map(str, aside[0][1]), dtype=object), aside[1:]
        index.name = table.aside[0][0] or None
    names = [name for name, _ in aside]
    for name in (name for name in names if names.count(name) > 1 or "/" in name or not name):
        raise ValueError(f"An .h5ad file cannot have the column {name!r}. Write .parquet or .csv.")
    obs = pandas.DataFrame({name: series(cells) for name, cells in aside}, index)
    var = pandas.DataFrame(index=pandas.Index(table.all_names, dtype=object))
    is_sparse = scipy.sparse.issparse(table.values)
    X = scipy.sparse.csr_matrix(table.values) if is_sparse else np.ascontiguousarray(table.values)
    with (
        warnings.catch_warnings(action="ignore"),  # of names that repeat
        anndata.settings.override(allow_write_nullable_strings=True),
    ):
        anndata.AnnData(X, obs, var).write_h5ad(path)


def _write_workbook(path: Path, table: Table) -> None:
    """Carried text is marked as text, which Excel neither rounds nor runs."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    n, d = table.values.shape
    if n >= _SHEET_ROWS or d + len(table.aside) > _SHEET_COLUMNS:
        raise ValueError(
            f"A sheet holds at most {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns. Write "
            ".parquet."
        )
    carried = ([name, *cells] for name, cells in table.aside)
    for word in map(str, chain(table.all_names, *carried, *table.categories().values())):
        if ILLEGAL_CHARACTERS_RE.search(word) or len(word) > _CELL_LENGTH:
            raise ValueError(f"A workbook cannot hold the cell {word[:40]!r}. Write .parquet.")

    def cell_of(value: Any) -> Any:
        if isinstance(value, float):  # openpyxl would round it to 16 digits
            cell = WriteOnlyCell(sheet, repr(value))
            cell.data_type = "n"
        elif isinstance(value, str):
            cell = WriteOnlyCell(sheet, value or None)
            cell.data_type = "s"
        else:
            cell = WriteOnlyCell(sheet, value)
        return cell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("reduced")
    # openpyxl cannot be stopped halfway: its open streams print tracebacks when they are collected.
    # So a signal takes effect only between two rows, or once the file is whole.
    try:
        with signals_deferred() as caught:
            for row in _rows(table, partial(for_sheet, decimal=table.decimal), cell_of):
                if caught:
                    break
                sheet.append(row)
            else:
                book.save(path)
    finally:
        if not sheet.closed:
            with suppress(Exception):  # it would hide the cause
                sheet.close()


_WRITERS = {
    **dict.fromkeys([".csv", ".tsv", ".csv.gz", ".tsv.gz"], _write_text),
    **dict.fromkeys([".npy", ".npz"], _write_numpy),
    **{".parquet": _write_parquet, ".h5ad": _write_h5ad, ".xlsx": _write_workbook},
}
_EXTRAS = {".h5ad": ("anndata", "h5ad"), ".xlsx": ("openpyxl", "excel")}
