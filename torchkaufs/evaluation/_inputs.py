"""Matrices and labels, as the measures need them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from .._core.devices import has_float64
from .._core.memory import explaining_shortage, require_memory
from .._core.tensors import CPU, to_numpy, upload
from .._input.containers.arrays import (
    is_anndata,
    is_on_disk,
    row_blocks,
    row_labels,
    stack,
    unmasked,
    unwrapped,
)
from .._input.containers.frames import Frame, is_arrow_dictionary
from .._input.containers.loaders import as_loader, chunks
from .._input.known.labels import as_array, encode, first_missing, in_order_of
from .._input.known.supervision import StreamedLabels
from .._input.known.target import UNKNOWN, Target
from .._input.opening import open_matrix
from .._input.stored import StoredFeatures
from ._categories import one_hot


@explaining_shortage()
def dense_columns(
    source: StoredFeatures, columns: np.ndarray | None = None, categorical: Sequence[int] = ()
) -> Tensor:
    """A float64 copy of some columns, or of all, with missing values at their column's mean.

    Any of the `columns` that are `categorical` come last, one-hot coded.
    """
    n = source.shape[0]
    width = source.shape[1] if columns is None else len(columns)
    what = f"Evaluating a dense {n:,} × {width:,} matrix"
    device = source.caller_device if has_float64(source.caller_device) else CPU
    require_memory(32 * n * width, device, what, "Use fewer rows or features.")
    index = slice(None) if columns is None else torch.tensor(columns, device="cpu")
    values = source.read(index).to(device).double()
    if columns is not None and len(categorical):
        has_levels = upload(np.isin(columns, categorical), device)
        coded = [one_hot(cells, n) for cells in values[:, has_levels].T]
        values = torch.cat([values[:, ~has_levels], *coded], dim=1)
    if values.isfinite().all():
        return values
    values = values.nan_to_num(torch.nan, torch.nan, torch.nan)
    return torch.where(values.isnan(), values.nanmean(0).nan_to_num(), values)


def as_matrix(X: Any) -> Tensor:
    source = open_matrix(X)
    source.scan().check(None)
    return dense_columns(source)


def as_labels(y: Any, n: int | None = None) -> np.ndarray:
    """Labels of any type as integers from 0."""
    if isinstance(y, Target):
        y = np.where(y.classes[0] == UNKNOWN, np.nan, y.classes[0])
    labels = as_array(y) if is_arrow_dictionary(y) else to_numpy(unmasked(y))
    labels = labels[:, 0] if labels.ndim == 2 and labels.shape[1] == 1 else labels
    if labels.ndim != 1 or not len(labels) or len(labels) != (n or len(labels)):
        raise ValueError(f"Expected {n or 'a vector of'} labels; got shape {labels.shape}.")
    row = first_missing(labels)
    if row is not None:
        raise ValueError(f"The label in row {row} is missing.")
    return encode(labels)[1]


def in_memory(X: Any, y: Any = None, needs_y: bool = False) -> tuple[Any, Any]:
    """X in a form whose rows can be indexed, and y in its order.

    If it `needs_y` and none is given, a Dataset or DataLoader gives its own.
    """
    own = StreamedLabels() if needs_y and y is None else None
    X = unwrapped(X)
    loader = as_loader(X, True, labelled=own is not None)
    if loader is not None:
        X = torch.cat(list(chunks(loader, own.add if own else None)))
        y = own.values(np.arange(len(X))) if own else y
    elif is_on_disk(X):
        X = stack(list(row_blocks(X)))
    elif is_anndata(X) and X.isbacked:
        X = X.to_memory()
    return X, in_order_of(y, row_labels(X), "y")


def take_rows(X: Any, rows: np.ndarray) -> Any:
    """Of a matrix, of labels, or of a mapping of them."""
    if isinstance(X, Tensor):
        X = X.to_sparse_coo() if X.layout != torch.strided else X
        return X.index_select(0, torch.from_numpy(rows).to(X.device))
    if scipy.sparse.issparse(X):
        return X.tocsr()[rows]
    if isinstance(X, Mapping):
        return {name: take_rows(column, rows) for name, column in X.items()}
    if isinstance(X, list | tuple):
        return [X[row] for row in rows]
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    frame = Frame.of(X)
    if frame:
        return frame.table[rows].to_native()
    return X[rows] if isinstance(X, Target) or hasattr(X, "shape") else as_array(X)[rows]
