"""Taking the selected columns of any input."""

from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data
from torch import Tensor

from ._core.tensors import quiet_sparse, upload
from ._input.containers import is_anndata, is_on_disk, matrix_of, row_blocks, stack
from ._input.loaders import as_loader, batches

_AS_IT_IS = {"dtype": None, "accept_sparse": "csr", "ensure_all_finite": False}


def take_columns(selector: Any, X: Any, as_frame: bool) -> Any:
    """For a fitted `selector`. A DataFrame stays one if `as_frame`, and is otherwise an array."""
    columns = np.sort(selector.selected_)
    if (loader := as_loader(X, in_order=True)) is not None:
        return torch.cat([_of_tensor(selector, batch, columns) for batch in batches(loader)])
    if isinstance(X, Tensor):
        return _of_tensor(selector, X, columns)
    if is_anndata(X):
        if hasattr(selector, "feature_names_in_") or X.n_vars != selector.n_features_in_:
            validate_data(selector, X.var.iloc[:, :0].T, skip_check_array=True, reset=False)
        matrix = matrix_of(X)
        blocks = row_blocks(matrix) if is_on_disk(matrix) else [matrix]
        reduced = stack([block[:, columns] for block in blocks])
    elif hasattr(X, "iloc") and X.ndim == 2:
        validate_data(selector, X, skip_check_array=True, reset=False)
        if as_frame:
            return X.iloc[:, columns]
        reduced = check_array(X.iloc[:, columns], **_AS_IT_IS)
    else:
        X = validate_data(selector, X, reset=False, **_AS_IT_IS)
        reduced = X[:, columns]
        _check_unselected(selector, X)
    _refuse(columns[_flagged(reduced, np.isinf)], "infinity")
    if not _omits_nan(selector):
        _refuse(columns[_flagged(reduced, np.isnan)], "NaN")
    return reduced


def _of_tensor(selector: Any, X: Tensor, columns: np.ndarray) -> Tensor:
    """Its values are not checked, since that would wait for the device."""
    if X.ndim != 2:
        raise ValueError(f"X must be a 2D matrix; got a tensor of shape {tuple(X.shape)}.")
    validate_data(selector, X, skip_check_array=True, reset=False)
    if X.layout in (torch.strided, torch.sparse_coo):
        return X.index_select(1, upload(columns, X.device))
    with quiet_sparse():
        return _of_tensor(selector, X.to_sparse_coo(), columns).to_sparse(layout=X.layout)


def _check_unselected(selector: Any, X: Any) -> None:
    """scikit-learn requires that a transformer which cannot fit NaN refuse a stray one in an array.

    A column that was excluded, or that is all NaN because it is no longer measured, is no stray.
    """
    if _omits_nan(selector) or not len(gappy := _flagged(X, lambda values: ~np.isfinite(values))):
        return
    gappy = np.setdiff1d(gappy, getattr(selector, "_excluded", []))
    values = X[:, gappy].toarray() if scipy.sparse.issparse(X) else X[:, gappy]
    _refuse(gappy[np.isinf(values.astype(float)).any(0)], "infinity")
    _refuse(gappy[~np.isnan(values.astype(float)).all(0)], "NaN")


def _omits_nan(selector: Any) -> bool:
    return getattr(selector, "nan_policy", "raise") == "omit"


def _flagged(X: Any, test: Any) -> np.ndarray:
    """The columns in which a number passes `test`."""
    if scipy.sparse.issparse(X):
        X = X.tocsr()
        return np.unique(X.indices[test(X.data)])
    if X.dtype == object:
        X = np.vectorize(lambda cell: cell if isinstance(cell, float) else 0.0, [float])(X)
    return np.flatnonzero(test(X).any(0)) if X.dtype.kind == "f" else np.array([], dtype=int)


def _refuse(columns: np.ndarray, kind: str) -> None:
    if len(columns):
        remedy = " With nan_policy='omit', KAUFS and MKAUFS pass NaN through." * (kind == "NaN")
        raise ValueError(f"X contains {kind} in column {columns[0]}, counting from 0.{remedy}")
