"""Small tensor helpers shared by the layers above."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .memory import large_empty

CPU = torch.device("cpu")


@contextmanager
def quiet_sparse() -> Iterator[None]:
    """Hide torch's notices about its CSR layout, on which the caller cannot act."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse (CS[RC] tensor support|invariant checks)")
        yield


def copy_to_tensor(values: Any, dtype: torch.dtype = torch.float64) -> Tensor:
    """A dense, contiguous copy of an array or tensor, on the device where it lives."""
    if isinstance(values, Tensor):
        return (
            values.detach().to_dense().to(dtype, copy=True, memory_format=torch.contiguous_format)
        )
    return large_empty(np.shape(values), dtype, CPU).copy_(shared_tensor(values))


def shared_tensor(values: Any) -> Tensor:
    """An array as a tensor that must only be read. It shares the memory wherever torch can."""
    array = np.asarray(values)
    has_torch_dtype = (
        array.dtype.kind in "biuf" and array.dtype.isbuiltin == 1 and array.itemsize <= 8
    )
    has_torch_strides = all(step >= 0 and step % array.itemsize == 0 for step in array.strides)
    if not (has_torch_dtype and has_torch_strides):
        array = np.array(array, np.float64)
    if array.flags.writeable:
        return torch.from_numpy(array)
    with warnings.catch_warnings(action="ignore"):  # torch warns of an array that is read-only
        return torch.from_numpy(array)


def upload(values: Any, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    """Host values on `device`, without a wait. They are cast first: it may have no float64."""
    tensor = values if isinstance(values, Tensor) else torch.from_numpy(np.asarray(values))
    is_safe = tensor.is_cpu and device.type != "mps"  # a copy to the host must be waited for
    return tensor.to(dtype or tensor.dtype).to(device, non_blocking=is_safe)


def to_host(values: Tensor) -> Tensor:
    """In float64 on the CPU, for small steps that need the precision."""
    return values.cpu().double()


def download(*tensors: Tensor) -> list[np.ndarray]:
    """Several tensors as arrays, with one wait for their device.

    A stream copies in order, so once the last copy has ended, the others have too.
    """
    early = [t.to(CPU, non_blocking=t.device.type != "mps") for t in tensors[:-1]]
    return [t.numpy() for t in [*early, tensors[-1].cpu()]]


def to_numpy(values: Any) -> np.ndarray:
    return np.asarray(values.detach().cpu() if isinstance(values, Tensor) else values)


def divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    """The quotient, with 0 where the denominator is not positive."""
    return torch.where(denominator > 0, numerator / denominator, 0)


def unit(values: Tensor) -> Tensor:
    """Scaled to a sum of squares of 1, unless it is 0."""
    return values / values.norm().clamp_min(1e-30)


def first_true(mask: Tensor, dim: int = 0, keepdim: bool = False) -> Tensor:
    """The position of the first entry that is set, or 0 if none is."""
    # Not in bytes: for those, Inductor's `argmax` on a CPU reads memory that it has not written.
    return mask.float().argmax(dim=dim, keepdim=keepdim)


def joined(parts: list[Tensor], dim: int = 0) -> Tensor:
    """`torch.cat`, without a copy if there is only one part."""
    return parts[0] if len(parts) == 1 else torch.cat(parts, dim)


def positive_part(A: Tensor) -> Tensor:
    """A⁺ = (|A| + A) / 2. The negative part A⁻ is `positive_part(-A)`."""
    return A.clamp_min(0)


def squared_distances(gram: Tensor) -> Tensor:
    """Squared Euclidean distances between points, from their inner products."""
    lengths = gram.diagonal()
    return (lengths.unsqueeze(1) + lengths).sub_(gram, alpha=2).clamp_min_(0)
