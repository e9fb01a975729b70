"""From whatever holds the caller's matrix to `StoredFeatures`, and a fit's device and dtype."""

from textwrap import shorten
from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.utils import check_array
from torch import Tensor

from .._core.devices import has_float64
from .._core.memory import capacity
from .._core.tensors import CPU, quiet_sparse, shared_tensor, upload
from .containers.arrays import unmasked
from .containers.frames import Frame, as_floats
from .dense import ArrayFeatures
from .sparse import SparseFeatures
from .stored import StoredFeatures

_DTYPES = {"float32": torch.float32, "float64": torch.float64}
_NARROW_DTYPES = ("float32", "float16", "bfloat16", "int16", "int8", "uint8", "bool")
_WIDE_DTYPES = ("float64", "int64", "int32")
"""Those that every device has, by whether float32 holds all their values."""


def open_matrix(
    X: Any, min_rows: int = 2, dtype: torch.dtype = torch.float64, blank: list[int] | None = None
) -> StoredFeatures:
    """Check the type and the shape of an array, table, sparse matrix or tensor.

    `dtype` is that of the arithmetic to come. The `blank` columns, which hold text, become NaN;
    if none are given, text is refused.
    """
    if isinstance(X, Tensor):
        return _open_tensor(X.detach(), min_rows, dtype)
    if blank is None:
        refuse_text(X)
    frame = Frame.of(X)
    X = frame.matrix() if frame else unmasked(X)
    if blank and not frame:
        X = np.where(np.isin(np.arange(X.shape[1]), blank), np.nan, X.astype(object))
    try:
        X = check_array(X, accept_sparse=True, ensure_all_finite=False, ensure_min_samples=min_rows)
    except ValueError as error:  # it may quote all of X
        raise ValueError(shorten(str(error), 400)) from None
    return SparseFeatures(X) if scipy.sparse.issparse(X) else ArrayFeatures(X)


def _open_tensor(X: Tensor, min_rows: int, dtype: torch.dtype) -> StoredFeatures:
    check_tensor(X, min_rows)
    if X.layout != torch.strided:
        return SparseFeatures(_as_scipy(X), X.device)
    if has_float64(X.device):
        return ArrayFeatures(X, dtype if _float32_will_do(X) else torch.float64)
    return ArrayFeatures(X, torch.float32) if _float32_will_do(X) else ArrayFeatures(X.cpu())


def _as_scipy(X: Tensor) -> Any:
    with quiet_sparse():
        csr = X.cpu() if X.layout == torch.sparse_csr else X.cpu().to_sparse_coo().to_sparse_csr()
    values = csr.values().float() if csr.dtype.itemsize < 4 else csr.values()
    parts = (values.numpy(), csr.col_indices().numpy(), csr.crow_indices().numpy())
    return scipy.sparse.csr_array(parts, shape=tuple(X.shape))


def _float32_will_do(X: Tensor) -> bool:
    """Most GPUs are slow at float64, or lack it. They get it only if float32 would lose digits."""
    if X.device.type == "cpu" or X.dtype == torch.float64:
        return False
    if X.dtype in (torch.int32, torch.int64):
        low, high = torch.stack(X.aminmax()).tolist()
        return max(-low, high) <= 2**24
    return X.is_floating_point() or X.dtype.itemsize < 4


def check_tensor(X: Tensor, min_rows: int) -> None:
    if X.ndim != 2 or len(X) < min_rows or X.shape[1] == 0:
        raise ValueError(
            f"X must be a 2D matrix with at least {min_rows} samples and 1 feature; "
            f"got a tensor of shape {tuple(X.shape)}."
        )
    if X.is_complex():
        raise ValueError("Complex data not supported: X must be real.")


def uploaded_if_it_fits(
    X: StoredFeatures, device: torch.device, dtype: torch.dtype, n_sampled: int
) -> StoredFeatures:
    """Host data on `device`, so that it is checked and scaled there too.

    It may take half of the free memory; or an eighth, if most of its rows are only read once.
    """
    is_in_host_memory = isinstance(X, ArrayFeatures) and X.memory_map is None and X.device == CPU
    if not is_in_host_memory or device == CPU:
        return X
    assert isinstance(X, ArrayFeatures)
    dtype_name = str(X.values.dtype).removeprefix("torch.")
    is_narrow = dtype_name in _NARROW_DTYPES
    is_supported = is_narrow or (dtype_name in _WIDE_DTYPES and has_float64(device))
    room = capacity(device) // (2 if 2 * n_sampled > X.shape[0] else 8)
    if not is_supported or X.values.nbytes > room:
        return X
    tensor = X.values if isinstance(X.values, Tensor) else shared_tensor(X.values)
    return ArrayFeatures(upload(tensor, device), dtype if is_narrow else torch.float64)


def text_columns(X: Any) -> dict[int, str]:
    """By position, the columns that are not numbers, each with the message that refuses it."""
    frame = Frame.of(X)
    if frame:
        return {j: _refusal(frame.labels[j], why) for j, why in frame.text().items()}
    if not (isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype == object):
        return {}
    with_strings = [j for j in range(X.shape[1]) if str in map(type, X[:, j])]
    converted = {j: as_floats(X[:, j]) for j in with_strings}
    return {j: _refusal(j, why) for j, why in converted.items() if isinstance(why, str)}


def _refusal(label: Any, why: str) -> str:
    return (
        f"Column {label!r} is not numeric: drop or exclude it, or name it in the "
        f"categorical_features of KAUFS or MKAUFS. {why}"
    )


def refuse_text(X: Any) -> None:
    messages = list(text_columns(X).values())
    if messages:
        raise ValueError(messages[0])


def resolve_device(device: Any, default: torch.device) -> torch.device:
    if device is None or device == "auto":
        return default
    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"device={device!r} cannot be used: {cause}") from None


def resolve_dtype(dtype: Any, default: torch.dtype) -> torch.dtype:
    if dtype is None:
        return default
    name = np.dtype(dtype).name if isinstance(dtype, type) else str(dtype).removeprefix("torch.")
    if name not in _DTYPES:
        raise ValueError(f"dtype must be float32 or float64; got {dtype!r}.")
    return _DTYPES[name]
