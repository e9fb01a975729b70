"""Small tensor helpers shared by the layers above."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor


@contextmanager
def plain_arithmetic() -> Iterator[None]:
    """Switch off autograd and the caller's autocast, which would round the kernels."""
    with torch.no_grad(), torch.autocast("cpu", enabled=False):  # noqa: SIM117
        with torch.autocast("cuda", enabled=False):
            yield


@contextmanager
def quiet_sparse() -> Iterator[None]:
    """Hide torch's notices about its CSR layout, on which the caller cannot act."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse (CS[RC] tensor support|invariant checks)")
        yield


def copy_to_tensor(values: Any) -> Tensor:
    """A float64 copy of an array or tensor, on the device where it lives."""
    if isinstance(values, Tensor):
        return values.detach().to(torch.float64, copy=True)
    return torch.from_numpy(np.array(values, dtype=np.float64, order="C"))


def to_numpy(values: Any) -> np.ndarray:
    return np.asarray(values.detach().cpu() if isinstance(values, Tensor) else values)


def divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    """The quotient, with 0 where the denominator is not positive."""
    return torch.where(denominator > 0, numerator / denominator, 0)


def positive_part(A: Tensor) -> Tensor:
    """A⁺ = (|A| + A) / 2. The negative part A⁻ is `positive_part(-A)`."""
    return A.clamp_min(0)


def squared_distances(gram: Tensor) -> Tensor:
    """Squared Euclidean distances between points, from their inner products."""
    lengths = gram.diagonal()
    return (lengths.unsqueeze(1) + lengths).sub_(gram, alpha=2).clamp_min_(0)
