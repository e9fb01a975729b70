"""Matrices and labels, as the measures need them."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.base import clone
from sklearn.utils import get_tags
from torch import Tensor

from .._core.devices import has_float64
from .._core.memory import explaining_shortage, require_memory
from .._core.tensors import CPU, divide, to_numpy
from .._input.containers.arrays import (
    height,
    is_anndata,
    is_on_disk,
    matrix_of,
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
from .._selectors.aligning import AlignmentSelector
from .._selectors.base import BaseSelector
from ..kernels._custom import Precomputed


@explaining_shortage()
def dense_columns(source: StoredFeatures, columns: np.ndarray | None = None) -> Tensor:
    """A float64 copy of some columns, or of all, with missing values at their column's mean."""
    n, width = source.shape[0], source.shape[1] if columns is None else len(columns)
    what = f"Evaluating a dense {n:,} × {width:,} matrix"
    device = source.caller_device if has_float64(source.caller_device) else CPU
    require_memory(32 * n * width, device, what, "Use fewer rows or features.")
    values = (
        source.read(slice(None) if columns is None else torch.tensor(columns, device="cpu"))
        .to(device)
        .double()
    )
    if values.isfinite().all():
        return values
    values = values.nan_to_num(torch.nan, torch.nan, torch.nan)
    return torch.where(values.isnan(), values.nanmean(0).nan_to_num(), values)


def as_matrix(X: Any) -> Tensor:
    source = open_matrix(X)
    source.scan().check(None)
    return dense_columns(source)


def z_scores(X: Tensor) -> Tensor:
    X = X - X[0]
    return divide(X - X.mean(0), X.std(0, correction=0))


def as_labels(y: Any, n: int | None = None) -> np.ndarray:
    """Labels of any type as integers from 0."""
    if isinstance(y, Target):
        y = np.where(y.classes[0] == UNKNOWN, np.nan, y.classes[0])
    labels = as_array(y) if is_arrow_dictionary(y) else to_numpy(unmasked(y))
    labels = labels[:, 0] if labels.ndim == 2 and labels.shape[1] == 1 else labels
    if labels.ndim != 1 or not len(labels) or len(labels) != (n or len(labels)):
        raise ValueError(f"Expected {n or 'a vector of'} labels; got shape {labels.shape}.")
    if (row := first_missing(labels)) is not None:
        raise ValueError(f"The label in row {row} is missing.")
    return encode(labels)[1]


def in_memory(X: Any, y: Any = None, needs_y: bool = False) -> tuple[Any, Any]:
    """X in a form whose rows can be indexed, and y in its order.

    If it `needs_y` and none is given, a Dataset or DataLoader gives its own.
    """
    own = StreamedLabels() if needs_y and y is None else None
    if (loader := as_loader(X := unwrapped(X), True, own is not None)) is not None:
        X = torch.cat(list(chunks(loader, own.add if own else None)))
        y = own.values(np.arange(len(X))) if own else y
    elif is_on_disk(X):
        X = stack(list(row_blocks(X)))
    elif is_anndata(X) and X.isbacked:
        X = X.to_memory()
    return X, in_order_of(y, row_labels(X), "y")


def is_supervised(selector: Any) -> bool:
    return hasattr(selector, "__sklearn_tags__") and get_tags(selector).target_tags.required


def target_kind(*selectors: Any) -> str | None:
    """How they are told to read y, if they are."""
    settings = (getattr(selector, "supervised", None) for selector in selectors)
    kinds = {setting for setting in settings if isinstance(setting, str)}
    if len(kinds) > 1:
        raise ValueError("The selectors must read y in one way, such as 'classes' or 'numbers'.")
    return kinds.pop() if kinds else None


def needs_labels(selector: Any, X: Any) -> bool:
    """Some of scikit-learn's selectors do not declare it. A fit on a few rows tells."""
    if isinstance(selector, BaseSelector) or is_supervised(selector):
        return is_supervised(selector)
    try:
        with warnings.catch_warnings(action="ignore"):
            refitted(selector, X, None, None, np.arange(min(height(matrix_of(X)), 50)), 0)
    except (TypeError, ValueError) as error:
        return bool(re.search(r"\by\b|NoneType", str(error)))
    return False


def refitted(
    selector: Any,
    X: Any,
    y: Any,
    confounders: Any,
    rows: Any,
    seed: int,
    weights: np.ndarray | None = None,
    needs_y: bool | None = None,
) -> Any:
    """A clone, fitted on some `rows` or on all. Only one that needs y gets it."""
    y = y if (is_supervised(selector) if needs_y is None else needs_y) else None
    is_ours, is_aligning = (
        isinstance(selector, BaseSelector),
        isinstance(selector, AlignmentSelector),
    )
    if weights is not None and not is_aligning:  # it has no weights, but can leave rows out
        rows = rows[weights[rows] > 0]
    if isinstance(y, Target) and not is_ours:
        rows = rows[y.is_known()[rows]]
    if rows is not None:
        selector, parts = _on_rows(selector, rows), (X, y, confounders, weights)
        X, y, confounders, weights = (None if v is None else take_rows(v, rows) for v in parts)
    selector = clone(selector)
    if selector.get_params().get("random_state", 0) is None:
        selector.set_params(random_state=seed % 2**32)
    if not is_ours:  # it reads X and y through NumPy
        y = np.column_stack([*y.classes, *y.numbers]).squeeze() if isinstance(y, Target) else y
        X = X.detach().cpu() if isinstance(X, Tensor) else matrix_of(X)
    options = {"confounders": confounders, "sample_weight": weights} if is_aligning else {}
    return selector.fit(X, **options) if y is None else selector.fit(X, y, **options)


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
    if frame := Frame.of(X):
        return frame.table[rows].to_native()
    return X[rows] if isinstance(X, Target) or hasattr(X, "shape") else as_array(X)[rows]


def _on_rows(selector: Any, rows: np.ndarray) -> Any:
    """`selector` for a fit on these rows: each precomputed kernel is cut down to them."""
    if not isinstance(selector, AlignmentSelector):
        return selector
    kernels = [
        Precomputed(take_rows(take_rows(_as_matrix(kernel.matrix), rows).T, rows))
        if isinstance(kernel, Precomputed)
        else kernel
        for kernel in selector._kernels()
    ]
    setting = {"kernels": kernels} if hasattr(selector, "kernels") else {"kernel": kernels[0]}
    return clone(selector).set_params(**setting)


def _as_matrix(values: Any) -> Any:
    return values if hasattr(values, "shape") else np.array(values)
