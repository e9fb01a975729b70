"""Matrices and labels, as the measures need them."""

from typing import Any

import numpy as np
from torch import Tensor

from .._core.memory import require_memory
from .._core.tensors import divide, to_numpy
from .._input.opening import open_matrix
from .._input.sources import Source


def dense_columns(source: Source, columns: np.ndarray | None = None) -> Tensor:
    """A float64 copy of some columns, or of all."""
    n, width = source.shape[0], source.shape[1] if columns is None else len(columns)
    what = f"Evaluating a dense {n:,} × {width:,} matrix"
    require_memory(32 * n * width, source.device, what, "Use fewer rows or features.")
    return source.read(slice(None) if columns is None else columns).to(source.device)


def as_matrix(X: Any) -> Tensor:
    source = open_matrix(X)
    source.moments().check()
    return dense_columns(source)


def z_scores(X: Tensor) -> Tensor:
    X = X - X[0]
    return divide(X - X.mean(0), X.std(0, correction=0))


def as_labels(y: Any, n: int | None = None) -> np.ndarray:
    """Labels of any type as integers from 0."""
    labels = to_numpy(y)
    labels = labels[:, 0] if labels.ndim == 2 and labels.shape[1] == 1 else labels
    if labels.ndim != 1 or not len(labels) or len(labels) != (n or len(labels)):
        raise ValueError(f"Expected {n or 'a vector of'} labels; got shape {labels.shape}.")
    if labels.dtype.kind in "fO":
        for row, label in enumerate(labels):
            if not isinstance(label, str) and str(label) in ("None", "nan", "<NA>"):
                raise ValueError(f"The label in row {row} is missing.")
    return np.unique(labels.astype(str) if labels.dtype == object else labels, return_inverse=True)[
        1
    ]
