"""The judge, which predicts y from some columns. It has no steps and no seed.

It is ridge regression under the neural tangent kernel (Jacot, Gabriel and Hongler 2018) of a wide
network with one hidden layer of ReLUs. That kernel depends only on inner products, which grow
column by column, so many k cost little more than the largest.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from .._core.memory import cached_spans, large_empty, spans
from .._input.stored import StoredFeatures
from ._scaling import scaled_columns

RIDGE = 0.1
"""As a share of the kernel's mean diagonal. It is the same for all data, so nothing is tuned on
the labels that are scored."""
SURVIVAL_RIDGE = 2.0
"""The time of one event says little of its row's risk. Under the ridge above, the judge would fit
that noise, and fall a tenth short of the true concordance where events are rare."""
_BIAS = 0.25
"""A constant input stands for the network's biases. Its square is this share of the mean squared
length of a row, so it counts alike at every k."""


def estimates_by_size(
    table: StoredFeatures,
    columns: np.ndarray,
    sizes: Sequence[int],
    Y: Tensor,
    weights: Tensor,
    categorical: Sequence[int] = (),
    ridge: float = RIDGE,
) -> Iterator[Tensor]:
    """For each of the ascending `sizes`, the estimates from so many of the first `columns`.

    Parameters
    ----------
    table : StoredFeatures of shape (n_train + n_test, d)
        The training rows come first.
    Y : Tensor of shape (n_train, c)
        Centred.
    weights : Tensor of shape (n_train,)
        With a mean of 1.
    categorical : sequence of int
        The columns of `table` that hold categories.
    ridge : float

    Yields
    ------
    Tensor of shape (n_test, c)
    """
    n_train = len(Y)
    n_rows = table.shape[0]
    gram = large_empty((n_rows, n_train), Y.dtype, Y.device).zero_()
    squared_lengths = Y.new_zeros(n_rows)
    n_added = 0
    for size in sizes:
        further = columns[n_added:size]
        for span in spans(len(further), n_rows):
            Z = scaled_columns(table, further[span], n_train, categorical).to(Y.device)
            gram.addmm_(Z, Z[:n_train].T)
            squared_lengths += Z.square().sum(dim=1)
        n_added = size
        yield estimates(gram, squared_lengths, Y, weights, ridge)


def estimates(
    gram: Tensor, squared_lengths: Tensor, Y: Tensor, weights: Tensor, ridge: float = RIDGE
) -> Tensor:
    """K_test (K_train + λ diag(1 / w))⁻¹ Y, for the rows after the training rows.

    `gram` holds the inner products of all rows with the training rows.
    """
    n_train = len(Y)
    K = tangent_kernel(gram, squared_lengths)  # (n_train + n_test, n_train)
    K.diagonal().add_(ridge * K.diagonal().mean() / weights)

    L = K[:n_train].T  # in LAPACK's layout, so that it is factorised where it is
    status = K.new_empty((), dtype=torch.int32)
    torch.linalg.cholesky_ex(L, out=(L, status))
    half_solved = torch.linalg.solve_triangular(L, Y, upper=False)
    coefficients = torch.linalg.solve_triangular(L.T, half_solved, upper=True)
    return K[n_train:] @ coefficients


def tangent_kernel(gram: Tensor, squared_lengths: Tensor) -> Tensor:
    """k(a, b) = |a| |b| (sin θ + 2 (π − θ) cos θ), where θ is the angle between a and b.

    Among the training rows, only the upper triangle is set.
    """
    n_rows, n_train = gram.shape
    bias = _BIAS * squared_lengths.mean() + 1e-9  # all columns may be constant
    lengths = (squared_lengths + bias).sqrt_()
    K = large_empty(gram.shape, gram.dtype, gram.device)
    for rows in cached_spans(n_rows, 4 * n_train, gram.device):  # four temporary matrices
        first = rows.start if rows.stop <= n_train else 0
        scale = lengths[rows].outer(lengths[first:n_train])
        cosine = (gram[rows, first:] + bias).div_(scale).clamp_(-1, 1)
        sine = (1 - cosine * cosine).sqrt_()
        supplement = cosine.acos().neg_().add_(math.pi)  # π − θ
        K[rows, first:] = sine.addcmul_(supplement, cosine, value=2).mul_(scale)
    return K
