"""Taking the selected columns of any input."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data
from torch import Tensor

from .._core.tensors import quiet_sparse, upload
from .._core.wording import listed
from .._input.containers.arrays import (
    column_names,
    is_anndata,
    is_on_disk,
    matrix_of,
    row_blocks,
    stack,
    unmasked,
    unwrapped,
)
from .._input.containers.frames import Frame
from .._input.containers.loaders import as_loader, batches
from .._input.opening import refuse_text
from .._input.scan import Names

_AS_IT_IS = {"dtype": None, "accept_sparse": "csr", "ensure_all_finite": False}


def take_columns(selector: Any, X: Any, output: str) -> Any:
    """For a fitted `selector`. A table gives an array, unless `output` asks for its library.

    `output` is scikit-learn's setting: "default", "pandas" or "polars".
    """
    columns = np.sort(selector.selected_)
    is_categorical = np.isin(columns, _categorical(selector))
    X = unwrapped(X)
    loader = as_loader(X, in_order=True)
    if loader is not None:
        return torch.cat([_of_tensor(selector, batch, columns) for batch in batches(loader)])
    if isinstance(X, Tensor):
        return _of_tensor(selector, X, columns)

    frame = Frame.of(X)
    if frame:
        check_columns(selector, column_names(frame), len(frame.labels))
        if output != "default" and frame.index is not None:
            return X.iloc[:, columns]
        frame = replace(frame, categorical=frozenset(_categorical(selector).tolist())).take(columns)
        refuse_text(frame)
        reduced = check_array(frame.matrix(), **_AS_IT_IS)
    elif is_anndata(X) or is_on_disk(X):
        names = column_names(X) if hasattr(selector, "feature_names_in_") else None
        check_columns(selector, names, X.shape[1])
        matrix = matrix_of(X)
        blocks = row_blocks(matrix) if is_on_disk(matrix) else [unmasked(matrix)]
        reduced = stack([block[:, columns] for block in blocks])
    else:
        if isinstance(X, list | tuple) and len(_categorical(selector)):
            X = np.array(X, dtype=object)  # NumPy would turn the numbers among text into text
        X = validate_data(selector, unmasked(X), reset=False, **_AS_IT_IS)
        reduced = X[:, columns]
        _check_unselected(selector, X)

    numeric = columns[~is_categorical]
    _refuse(np.intersect1d(columns[_flagged(reduced, np.isinf)], numeric), "infinity")
    if not _omits_nan(selector):
        _refuse(np.intersect1d(columns[_flagged(reduced, np.isnan)], numeric), "NaN")
    if frame and is_categorical.any():  # these go back as they came, and not as codes
        if output == str(frame.table.implementation):
            return frame.table.to_native()
        if frame.has_codes():
            return frame.objects()
    return reduced


def check_columns(selector: Any, names: Names, width: int, warn: bool = True) -> None:
    """scikit-learn's own check sees the names of only some tables, which vary with its version."""
    known, who = list(getattr(selector, "feature_names_in_", [])), type(selector).__name__
    if known and names and list(names) != known:
        sets = {"Unseen": set(names) - set(known), "Missing": set(known) - set(names)}
        causes = [f"{word}: {listed(sorted(them))}." for word, them in sets.items() if them]
        cause = " ".join(causes) or "They are in another order: select feature_names_in_ from X."
        raise ValueError(
            f"The feature names should match those that were passed during fit. {cause}"
        )
    if width != selector.n_features_in_:
        raise ValueError(
            f"X has {width} features, but {who} is expecting {selector.n_features_in_} features."
        )
    if warn and bool(known) != bool(names):
        has, fitted = ("does not have valid", "with") if known else ("has", "without")
        message = f"X {has} feature names, but {who} was fitted {fitted} feature names"
        warnings.warn(message, stacklevel=5)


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
    gappy = np.setdiff1d(gappy, [*getattr(selector, "_excluded", []), *_categorical(selector)])
    values = X[:, gappy].toarray() if scipy.sparse.issparse(X) else X[:, gappy]
    _refuse(gappy[np.isinf(values.astype(float)).any(0)], "infinity")
    _refuse(gappy[~np.isnan(values.astype(float)).all(0)], "NaN")


def _categorical(selector: Any) -> np.ndarray:
    return np.flatnonzero(getattr(selector, "is_categorical_", []))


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
