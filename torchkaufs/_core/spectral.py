"""The leading eigenvectors of a matrix that is known by its products.

Large matrices get subspace iteration (Halko, Martinsson and Tropp 2011, algorithms 4.4 and 5.3),
from fixed vectors so that the result depends on the data alone. Small ones are solved exactly.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .draws import random_matrix
from .progress import track
from .tracing import RowCount

EXACT_ROWS = 256
"""Up to this many rows, the exact solution costs no more than iterating. It also does not depend
on the order of the rows."""

_ROUNDING = 1e-6
"""An eigenvalue under this share of the largest is rounding in float32, and becomes 0."""

_SHIFT = 6e-5
"""Relative to the diagonal of a Gram matrix, in `orthonormal`. It exceeds the rounding of a few
hundred columns in float32. It is the same in float64, so that both give the same picks."""


class Symmetric(NamedTuple):
    """A positive semidefinite n × n matrix K, or a stack of them. Rows of padding are 0."""

    times: Callable[[Tensor], Tensor]
    """V ↦ KV."""
    corner: Callable[[int], Tensor]
    """m ↦ the first m rows and columns of K."""
    n_rows: RowCount

    @classmethod
    def of(cls, K: Tensor, count: RowCount) -> "Symmetric":
        return cls(K.matmul, lambda size: K[:size, :size], count)


class Spectrum(NamedTuple):
    values: Tensor
    """Shape (..., rank), descending."""
    vectors: Tensor
    """Shape (..., n, rank), with orthonormal columns."""


def leading_eigenpairs(K: Symmetric, rank: int, iterations: int, like: Tensor) -> Spectrum:
    """The `rank` largest eigenpairs of K, or all. They have the dtype and the device of `like`."""
    n = K.n_rows.size
    is_small = K.n_rows.at_most(max(EXACT_ROWS, rank))
    if is_small is True:
        values, vectors = eigh(K.corner(n))
        return Spectrum(values[..., :rank], vectors[..., :rank])

    image = K.times(random_matrix(n, rank, like))  # (..., n, rank)
    for iteration in track(range(iterations), "Finding eigenvectors"):
        basis = orthonormal(image)
        if iteration == iterations - 1:
            basis = orthonormal(basis)  # the eigenvalues need a basis that is exactly so
        image = K.times(basis)
    projected = basis.mT @ image  # (..., rank, rank)
    if is_small is False:
        values, rotation = eigh(projected)
        return Spectrum(values, basis @ rotation)

    # Only the device knows whether the rows in use are few. One eigenproblem serves either case:
    # it is of the corner that holds those rows, or of the projected matrix, padded to that size.
    margin = EXACT_ROWS - rank
    matrix = torch.where(is_small, K.corner(EXACT_ROWS), pad(projected, (0, margin, 0, margin)))
    values, vectors = eigh(matrix)
    exact = pad(vectors[..., :rank], (0, 0, 0, n - EXACT_ROWS))
    iterated = basis @ vectors[..., :rank, :rank]
    return Spectrum(values[..., :rank], torch.where(is_small, exact, iterated))


def eigh(K: Tensor) -> Spectrum:
    """All eigenpairs of a small matrix. A device that lacks them, as MPS does, asks the host."""
    try:
        values, vectors = torch.linalg.eigh(K)
    except NotImplementedError:
        values, vectors = (part.to(K.device) for part in torch.linalg.eigh(K.cpu()))
    values = values.flip(-1)
    is_rounding = values <= _ROUNDING * values[..., :1].abs()
    return Spectrum(values.masked_fill(is_rounding, 0), vectors.flip(-1))


def orthonormal(V: Tensor) -> Tensor:
    """Nearly orthonormal columns with the span of V. A second call refines them.

    This is shifted Cholesky QR (Fukaya et al. 2020), which is several times quicker than
    Householder's. The shift lets dependent columns through. They come out short, and so count for
    nothing.
    """
    gram = V.mT @ V
    shift = gram.diagonal(dim1=-2, dim2=-1) * _SHIFT + 1e-30
    shifted = (gram + shift.diag_embed()) / (1 + _SHIFT)  # so that the diagonal stays as it was
    R = torch.linalg.cholesky_ex(shifted, upper=True).L
    return torch.linalg.solve_triangular(R, V, upper=True, left=False)
