"""From whatever holds the caller's matrix to a `Source`."""

from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.utils import check_array
from torch import Tensor

from .._core.tensors import quiet_sparse
from .containers import is_anndata
from .moments import Names
from .sources import DenseSource, Source, SparseSource


def open_matrix(
    X: Any, min_rows: int = 2, dtype: torch.dtype = torch.float64, blank: list[int] | None = None
) -> Source:
    """Check the type and shape of an array, DataFrame, sparse matrix or tensor.

    `dtype` is that of the arithmetic to come. The `blank` columns, which hold text, become NaN;
    if none are given, text is refused.
    """
    if isinstance(X, Tensor):
        return _open_tensor(X.detach(), min_rows, dtype)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    if blank is None:
        for message in text_columns(X).values():
            raise ValueError(message)
    elif blank and hasattr(X, "iloc"):
        X = X.copy(deep=False)
        for column in blank:
            X.isetitem(column, np.full(len(X), np.nan))
    elif blank:
        X = np.where(np.isin(np.arange(X.shape[1]), blank), np.nan, X.astype(object))
    X = check_array(X, accept_sparse=True, ensure_all_finite=False, ensure_min_samples=min_rows)
    if scipy.sparse.issparse(X):
        return SparseSource(X)
    return DenseSource(X)


def column_labels(X: Any) -> list[Any]:
    """Of a DataFrame or an AnnData, whatever their type; none for other input."""
    return list(X.var_names if is_anndata(X) else getattr(X, "columns", []))


def column_names(X: Any) -> Names:
    """The `column_labels`, if all are strings."""
    names = column_labels(X)
    return names if names and all(isinstance(name, str) for name in names) else None


def text_columns(X: Any) -> dict[int, str]:
    """By position, the columns that are not numbers, each with the message that refuses it."""
    if hasattr(X, "iloc") and X.ndim == 2:
        doubtful = [j for j, dtype in enumerate(X.dtypes) if dtype.kind not in "biufc"]
        columns = [(j, X.columns[j], X.iloc[:, j]) for j in doubtful]
    elif isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype == object:
        columns = [(j, j, X[:, j]) for j in range(X.shape[1]) if str in map(type, X[:, j])]
    else:
        return {}
    text = {}
    for position, name, column in columns:
        try:
            column.astype(np.float64)
        except (TypeError, ValueError) as error:
            text[position] = f"Column {name!r} is not numeric: drop, exclude or encode it. {error}"
    return text


def check_tensor(X: Tensor, min_rows: int) -> None:
    if X.ndim != 2 or len(X) < min_rows or X.shape[1] == 0:
        raise ValueError(
            f"X must be a 2D matrix with at least {min_rows} samples and 1 feature; "
            f"got a tensor of shape {tuple(X.shape)}."
        )
    if X.is_complex():
        raise ValueError("Complex data not supported: X must be real.")


def _open_tensor(X: Tensor, min_rows: int, dtype: torch.dtype) -> Source:
    check_tensor(X, min_rows)
    if X.layout == torch.strided:
        return DenseSource(X, dtype if _float32_will_do(X) else torch.float64)
    with quiet_sparse():
        csr = X.cpu() if X.layout == torch.sparse_csr else X.cpu().to_sparse_coo().to_sparse_csr()
    values = csr.values().float() if csr.dtype.itemsize < 4 else csr.values()
    parts = values.numpy(), csr.col_indices().numpy(), csr.crow_indices().numpy()
    return SparseSource(scipy.sparse.csr_array(parts, shape=tuple(X.shape)), X.device)


def _float32_will_do(X: Tensor) -> bool:
    """Most GPUs are slow at float64, or lack it. They get it only if float32 would lose digits."""
    if X.device.type == "cpu" or X.dtype == torch.float64:
        return False
    if X.dtype in (torch.int32, torch.int64):
        return max(map(abs, torch.stack(X.aminmax()).tolist())) <= 2**24
    return X.is_floating_point() or X.dtype.itemsize < 4
