"""The ridge regression that rebuilds every column from the selected ones."""

import numpy as np
import torch
from torch import Tensor

from .._core.memory import cached_spans, large_empty
from .._core.spectral import eigh
from .._core.tensors import divide, upload
from .._input.data import Data


def ridge_decoder(data: Data, selected: Tensor) -> Tensor:
    """H, of shape (k, d), such that Z ≈ YH for the z-scores Z and their `selected` columns Y.

    Generalised cross-validation (Golub, Heath and Wahba 1979) sets one ridge for all columns, so
    few rows do not make it overfit. It is fitted where the data lives, to spare a second upload.
    """
    shards = data.shards
    whole = data.sample.scan.moments
    sampled = data.moments
    factor = divide(torch.ones_like(whole.mean), whole.deviation)
    mean_squares = sampled.deviation.square() + (sampled.mean - whole.mean).square()
    energy = sum(shards.gather((sampled.observed * mean_squares * factor.square()).nansum().item()))
    Z = data.scaled(whole.mean, factor, device=data.sample.X.device, is_quick=True)
    Y = shards.take(lambda columns: Z.read(columns).to(data.device), selected)  # (n, k)

    # The left singular vectors of Y and its squared singular values, from its smaller Gram matrix.
    is_tall = Y.shape[1] <= len(Y)
    squares, vectors = map(shards.share, eigh(Y.T @ Y if is_tall else Y @ Y.T))
    basis = divide(Y @ vectors, squares.sqrt()) if is_tall else vectors * squares.sign()
    directions = basis.T.to(Z.device)  # (r, n), with r ≤ k

    # H takes the place of the coordinates, in small parts. This is the peak of a fit's memory.
    H = large_empty((len(selected), Z.shape[1]), Z.dtype, Z.device)
    coordinates = H[: len(directions)]  # (r, d)
    for span, part in Z.parts():
        coordinates[:, span] = part.premultiplied(directions)
    along = shards.sum(torch.linalg.vector_norm(coordinates, dim=1).square().to(Y.device))
    # The picks rebuild themselves, so they are no targets.
    ridge = _best_ridge(squares, along - squares, energy - squares.sum(), len(Y))
    mapping = (Y.T @ basis / (squares + ridge)).to(H.device)  # (k, r)
    for span in cached_spans(H.shape[1], len(H), H.device):
        H[:, span] = mapping @ coordinates[:, span]
    return H


def _best_ridge(squares: Tensor, along: Tensor, energy: Tensor, n: int) -> Tensor:
    """For targets of this `energy`, of which `along` lies along each singular vector of Y."""
    ridges = upload(n * np.logspace(-6, 3, 37), squares.device, squares.dtype)
    left = ridges.unsqueeze(1) / (squares + ridges.unsqueeze(1)) * squares.sign()
    outside = (energy - along.sum()).maximum(1e-6 * energy.abs())
    freedom = (n - 1 - squares.sign().sum()) + left.sum(1)
    return ridges[((outside + left.square() @ along) / freedom.square()).argmin(0, keepdim=True)]


def with_exact_picks(H: np.ndarray, data: Data, selected: np.ndarray) -> np.ndarray:
    """A selected column rebuilds itself. It overwrites `H`."""
    picks, columns = local_picks(data, selected)
    H[:, columns] = 0
    H[picks, columns] = 1
    return H


def local_picks(data: Data, selected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the picks that this process holds, the ranks and the local columns."""
    local = selected - data.shards.offset
    (picks,) = np.nonzero((local >= 0) & (local < len(data.host_status)))
    return picks, local[picks]
