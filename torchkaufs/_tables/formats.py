"""One reader for each file format. None of them unpickles anything."""

import warnings
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .._core.extras import import_extra
from .._input.matlab import read_mat
from .delimited import TextOptions, read_delimited
from .numbers import parse
from .table import Table
from .text import TEXT_LIMIT, check_size

BINARY_LIMIT = 16 * 2**30
"""The most bytes in a file that is loaded whole."""
MAPPED_LIMIT = 2**40

_NOT_READ = {".xls", ".xlsx", ".ods", ".pkl", ".pickle", ".pt", ".json", ".zip", ".h5", ".rds"}


def read_table(path: Path, options: TextOptions) -> Table:
    """Read a file by its suffix; any that is not known is taken for text."""
    suffix = path.suffix.lower()
    try:
        if not path.is_file():
            raise ValueError("it is not a regular file." if path.exists() else "it does not exist.")
        if suffix in _NOT_READ:
            raise ValueError(f"use CSV, TSV or one of {', '.join(_READERS)}.")
        if not path.stat().st_size:
            raise ValueError("it is empty.")
        limit = MAPPED_LIMIT if suffix == ".npy" else BINARY_LIMIT
        check_size(path.stat().st_size, limit if suffix in _READERS else TEXT_LIMIT)
        return _READERS[suffix](path) if suffix in _READERS else read_delimited(path, options)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        is_ours = type(error) is ValueError
        cause = (
            error if is_ours else f"it is damaged or cut short ({type(error).__name__}: {error})."
        )
        raise ValueError(f"Cannot read {path}: {cause}") from error


def _matrix(values: Any) -> Any:
    if values is None or values.ndim != 2 or values.dtype.kind not in "biuf":
        found = "nothing" if values is None else f"shape {values.shape} and type {values.dtype}"
        raise ValueError(f"it must hold a 2D matrix of real numbers, but has {found}.")
    if hasattr(values, "check_format"):
        values.check_format(full_check=True)  # an index out of range would crash SciPy
    return values


def _read_npy(path: Path) -> Table:
    return Table(_matrix(np.lib.format.open_memmap(path, mode="r")))


def _read_npz(path: Path) -> Table:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), BINARY_LIMIT)
    with np.load(path, allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive):
            return Table(_matrix(scipy.sparse.load_npz(path)))
        arrays = dict(archive)
    matrices = ["X"] if "X" in arrays else [name for name in arrays if arrays[name].ndim == 2]
    if len(matrices) != 1:
        raise ValueError(f"it must hold one matrix, or one named X. It has: {', '.join(arrays)}.")
    X = _matrix(arrays.pop(matrices[0]))
    aside = [
        (name, y.ravel().tolist())
        for name, y in arrays.items()
        if y.shape in ((len(X),), (len(X), 1))
    ]
    return Table(X, aside=aside)


def _read_mat(path: Path) -> Table:
    X, labels = read_mat(path)
    n, d = _matrix(X).shape
    for name, y in labels.items():
        if len(y) == n:
            return Table(X, aside=[(name, y.tolist())])
        if len(y) != d:
            raise ValueError(f"{name} has {len(y)} labels, but the matrix is {n} × {d}.")
        return Table(X, column_labels=[(name, y.tolist())])
    return Table(X)


def _read_parquet(path: Path) -> Table:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    import_extra("pandas", "parquet", "Reading Parquet")
    metadata = parquet.read_metadata(path)
    check_size(8 * metadata.num_rows * metadata.num_columns, BINARY_LIMIT)
    frame = parquet.read_table(path).to_pandas()
    values = np.full(frame.shape, np.nan)
    text: dict[tuple[int, int], str] = {}
    for j, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "biuf":
            values[:, j] = column.to_numpy(dtype=float, na_value=np.nan)
            continue
        for i in np.flatnonzero(column.notna()).tolist():
            text[i, j] = str(column.iloc[i])
            if column.dtype != "category":  # decimals, or numbers that were stored as text
                values[i, j] = np.array(parse(text[i, j].strip(), "."), dtype=float)
    table = Table(values, list(map(str, frame.columns)), text)
    return table if type(frame.index).__name__ == "RangeIndex" else _indexed(table, frame.index)


def _read_h5ad(path: Path) -> Table:
    anndata = import_extra("anndata", "h5ad", "Reading .h5ad")
    with warnings.catch_warnings(action="ignore"):
        data = anndata.read_h5ad(path)
    notes = data.obs.astype(object).where(data.obs.notna(), "")
    aside = [(str(name), list(notes[name])) for name in notes]
    return _indexed(Table(_matrix(data.X), list(data.var_names), aside=aside), data.obs_names)


def _indexed(table: Table, index: Any) -> Table:
    names = list(map(str, index))
    return replace(table, aside=[(str(index.name or ""), names), *table.aside], row_names=names)


_READERS: dict[str, Callable[[Path], Table]] = {
    ".npy": _read_npy,
    ".npz": _read_npz,
    ".mat": _read_mat,
    ".parquet": _read_parquet,
    ".pq": _read_parquet,
    ".h5ad": _read_h5ad,
}
