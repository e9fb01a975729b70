"""MATLAB files: up to version 7 through SciPy, and version 7.3, which is HDF5."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from .choosing import checked_matrix, choose, vectors
from .hdf5 import open_hdf5, read_dataset
from .limits import check_declared
from .table import Table

_LABELS = {"X": "Y", "fea": "gnd"}
"""The two layouts of feature-selection benchmarks."""
_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_mat(path: Path, wanted: str | None) -> Table:
    found = {name: rest for name, *rest in scipy.io.whosmat(str(path)) if rest[1] in _NUMBERS}

    def load(name: str) -> Any:
        shape, kind = found[name]
        is_sparse = kind in ("sparse", "logical")  # SciPy does not say which logical ones are
        check_declared(shape, 0 if is_sparse else None, 1 if is_sparse else np.dtype(kind).itemsize)
        return scipy.io.loadmat(str(path), variable_names=[name])[name]

    return _table({name: shape for name, (shape, _) in found.items()}, load, wanted)


def read_mat73(path: Path, wanted: str | None) -> Table:
    with open_hdf5(path, "Reading MATLAB 7.3") as file:
        shapes = {name: _shape(item) for name, item in file.items() if _is_numeric(name, item)}
        return _table(shapes, partial(_load, file), wanted)


def _is_numeric(name: str, item: Any) -> bool:
    if name.startswith("#") or item is None:
        return False
    kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
    return kind in _NUMBERS and (hasattr(item, "shape") or "MATLAB_sparse" in item.attrs)


def _shape(item: Any) -> tuple[int, ...]:
    """MATLAB stores a matrix by columns, so HDF5 sees it turned."""
    if hasattr(item, "shape"):
        return item.shape[::-1]
    return int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1


def _load(file: Any, name: str) -> Any:
    item = file[name]
    if hasattr(item, "shape"):
        return read_dataset(item).T
    check_declared(_shape(item), 0)
    parts = tuple(read_dataset(item[part]) for part in ("data", "ir", "jc"))
    return scipy.sparse.csc_array(
        (parts[0], *(p.astype(np.int64) for p in parts[1:])), _shape(item)
    )


def _table(shapes: dict[str, Any], load: Callable[[str], Any], wanted: str | None) -> Table:
    """Labels with an entry for each column show that the samples are in the columns."""
    shapes = {name: shape for name, shape in shapes.items() if len(shape) == 2}
    named = (*_LABELS, wanted)
    name = choose([n for n in shapes if min(shapes[n]) > 1 or n in named], wanted, _LABELS)
    X = checked_matrix(load(name))
    others = {n: load(n) for n in shapes if n != name and min(shapes[n]) == 1}
    others = {n: y.toarray() if scipy.sparse.issparse(y) else y for n, y in others.items()}
    (n, d), labels = X.shape, others.get(_LABELS.get(name, ""))
    if labels is None or labels.size == n:
        return Table(X, aside=vectors(others, n), column_labels=vectors(others, d))
    if labels.size != d:
        raise ValueError(f"{_LABELS[name]} has {labels.size} labels, but the matrix is {n} × {d}.")
    return Table(X, column_labels=vectors(others, d), turned="There is one label for each column")
