"""The caller's own kernels: a function or a matrix. Neither is trusted to be a kernel."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .._core.devices import has_float64, in_float64
from .._core.tensors import copy_to_tensor, upload
from ._base import Kernel, Samples

_TOLERANCE = 1e-5
"""Relative. It lets pass a kernel that was computed in float32."""


class Precomputed(Kernel):
    """A matrix with one row and one column for each row of X."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __repr__(self) -> str:
        return "the precomputed kernel"

    def _matrix(self, samples: Samples) -> Tensor:
        with samples.X.shards.together():
            K = _square_matrix(self.matrix, samples.n_rows, repr(self))
            if samples.rows is not None:
                rows = upload(samples.rows, K.device)
                K = K[rows][:, rows]
            return _checked(_beside(K, samples.X.device), repr(self))


class Function(Kernel):
    """`function(X)` or `function(X, X)`, called with a tensor that it is free to change."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __repr__(self) -> str:
        return f"the kernel {getattr(self.function, '__name__', self.function)}"

    def _matrix(self, samples: Samples) -> Tensor:
        X = samples.X.dense().clone()
        try:
            result = self._call(X)
        except TypeError as error:
            if X.device.type == "cpu" or "numpy" not in str(error):
                raise
            result = self._call(X.cpu())  # it is written for NumPy, as scikit-learn's are
        return _checked(_beside(_square_matrix(result, len(X), repr(self)), X.device), repr(self))

    def _call(self, X: Tensor) -> Any:
        return self.function(X, X) if _needs_two_arguments(self.function) else self.function(X)


def _needs_two_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # a built-in function without a signature
        pass
    return False


def _square_matrix(values: Any, n: int, name: str) -> Tensor:
    try:
        values = in_float64(values) if isinstance(values, Tensor) else values
        K = copy_to_tensor(values.toarray() if hasattr(values, "toarray") else values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Cannot use {name}: it is not a matrix of numbers.") from error
    if K.shape != (n, n):
        raise ValueError(
            f"Cannot use {name}: it must be square with one row for each sample, "
            f"shape ({n}, {n}), but has shape {tuple(K.shape)}."
        )
    return K.to_dense()


def _beside(K: Tensor, device: torch.device) -> Tensor:
    return K.to(device) if has_float64(device) else K


def _checked(K: Tensor, name: str) -> Tensor:
    if not K.isfinite().all():
        raise ValueError(f"Cannot use {name}: it contains NaN or infinity.")
    peak = K.abs().max()
    if peak == 0:
        return K
    unit = K / peak
    if (unit - unit.T).abs().max() > _TOLERANCE:
        raise ValueError(f"Cannot use {name}: it is not symmetric. Try (K + K.T) / 2.")
    unit.diagonal().add_(_TOLERANCE * unit.norm())
    if torch.linalg.cholesky_ex(unit).info != 0:
        raise ValueError(
            f"Cannot use {name}: it is not positive semidefinite (its least eigenvalue is "
            f"{torch.linalg.eigvalsh(K)[0]:.3g}). Pass similarities such as E @ E.T, not distances."
        )
    return (K + K.T) / 2
