"""Kernels as factors, K ≈ TTᵀ: one product with X then tells how every column meets them."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._core.spectral import Operator, leading
from ..._core.tensors import upload
from .._bank import centered_matrix, report_dropped, unit_norm
from .._base import Kernel, Samples
from .._diffusion import Diffusion
from .geometry import Geometry

_SHARED_RANK, _LEAST_RANK = 192, 64
"""Counts of eigenvectors: for a whole bank, and at least for each of its kernels."""


class Factors(NamedTuple):
    T: Tensor
    """Shape (N, r, n): the transposed factor of each centred kernel, which has unit trace."""
    positions: list[int]
    """Of each among the kernels that were asked for."""


def factorize(kernels: Sequence[Kernel], samples: Samples, geometry: Geometry | None) -> Factors:
    """The leading eigenvectors of each kernel. Only those other than diffusion are ever formed."""
    X, n = samples.X, samples.X.shape[0]
    rank = min(n, max(_LEAST_RANK, _SHARED_RANK // len(kernels)))
    T = torch.zeros(len(kernels), rank, n, dtype=X.dtype, device=X.device)
    kept: list[int] = []
    for position, kernel in enumerate(kernels):
        if isinstance(kernel, Diffusion) and geometry:
            apply: Operator = kernel._operator(geometry)
        elif (K := centered_matrix(kernel, samples, unit_norm)) is not None:
            apply = K.matmul
        else:
            continue
        values, vectors = leading(apply, X, rank, 2, "Factorising a kernel")
        lengths = upload((values / values.sum()).sqrt(), X.device, X.dtype)
        T[len(kept), : len(values)] = (vectors * lengths).T
        kept.append(position)
    report_dropped(kernels, kept)
    return Factors(T[: len(kept)], kept)
