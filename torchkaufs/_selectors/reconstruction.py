"""From the selected columns back to all of them, in the caller's type and units."""

from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.utils import check_array
from torch import Tensor

from .._core.precision import full_precision
from .._core.tensors import upload
from .._core.wording import listed
from .._input.containers.arrays import column_labels, unmasked
from .._input.containers.frames import Frame
from .._input.opening import refuse_text


def reconstruct(
    X: Any,
    selected: np.ndarray,
    decoder: np.ndarray,
    mean: np.ndarray,
    scale: np.ndarray,
    names: np.ndarray | None,
) -> Any:
    """`X` holds the `selected` columns in ascending order; `decoder` takes them best first."""
    ascending, order = np.sort(selected), np.argsort(selected)
    frame = Frame.of(X)
    _check(X, len(selected), None if names is None else names[ascending].tolist())
    given = X.to_dense() if isinstance(X, Tensor) else _as_tensor(X)
    dtype = given.dtype if given.is_floating_point() else torch.float32
    work = torch.promote_types(dtype, torch.float32)
    H, shift, factor = (upload(part, given.device, work) for part in (decoder[order], mean, scale))
    columns = upload(ascending, given.device)
    with full_precision():
        z = (given.to(work) - shift[columns]) / factor[columns]
        z = z.masked_fill(z.isnan(), 0)  # a missing value stands at its mean
        whole = torch.addcmul(shift, z @ H, factor).to(dtype)
    known = torch.where(given.isnan(), whole[:, columns], given)
    whole = whole.scatter(1, columns.expand_as(known), known)
    if isinstance(X, Tensor):
        return whole
    labels = [f"x{j}" for j in range(len(mean))] if names is None else names.tolist()
    return frame.like(whole.numpy(), labels) if frame else whole.numpy()


def spread_out(X: Tensor, selected: np.ndarray, width: int) -> Tensor:
    """The `selected` columns in their places, among zeros."""
    _check(X, len(selected), None, "inverse_transform")
    columns = upload(np.sort(selected), X.device).expand(X.shape)
    return X.to_dense().new_zeros(len(X), width).scatter(1, columns, X.to_dense())


def _check(X: Any, k: int, names: list[str] | None, method: str = "reconstruct") -> None:
    shape = tuple(X.shape) if hasattr(X, "shape") else np.shape(X)
    if len(shape) != 2 or shape[1] != k:
        raise ValueError(
            f"{method} takes what transform returns, a matrix of the {k} selected columns; "
            f"got shape {shape}."
        )
    if names and (labels := column_labels(X)) and labels != names:
        raise ValueError(f"{method} needs the columns {listed(names)}; got {listed(labels)}.")


def _as_tensor(X: Any) -> Tensor:
    refuse_text(X)
    X = frame.matrix() if (frame := Frame.of(X)) else unmasked(X)
    X = X.toarray() if scipy.sparse.issparse(X) else X
    options = {
        "order": "C",
        "copy": True,
        "ensure_min_samples": 0,
        "ensure_all_finite": "allow-nan",
    }
    return torch.from_numpy(check_array(X, dtype=[np.float64, np.float32], **options))
