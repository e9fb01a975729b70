"""The two metrics, beside the plain one, in which a dense diffusion kernel finds its neighbours."""

import math
from functools import partial

import torch
from torch import Tensor

from ..._core.features import Features
from ..._core.tensors import divide, squared_distances
from .graph import diffusion_operator, for_products

_EXACT_UP_TO = 512
_WEIGHTING_ROWS = 1000
_WEIGHTING_ROUNDS = 15
_WEIGHTING_NEIGHBORS = 10


def default_components(X: Features) -> int:
    """√d, and at most 20. Whitening most components would make noise as loud as signal."""
    d = X.shards.sum(X.per_column(lambda block: block.any(0)).sum())
    return min(20, math.isqrt(int(d)))


def whitened_components(gram: Tensor, n_components: int) -> Tensor:
    """The leading principal components of the samples, each of unit length.

    Equal lengths stop one strong factor, such as the lighting of a face, from ruling the graph.
    With more than half as many components as samples, all samples would be about equally far.
    """
    n = len(gram)
    count = max(1, min(n_components, (n - 1) // 2))
    gram = gram - gram.mean(0)
    gram -= gram.mean(1, keepdim=True)
    if n <= _EXACT_UP_TO:
        variances, components = torch.linalg.eigh(gram)
    else:  # subspace iteration, from a fixed start so that the kernel depends on the data alone
        start = torch.randn(n, 3 * count, generator=torch.Generator().manual_seed(0), device="cpu")
        basis = start.to(gram)
        for _ in range(8):
            basis = torch.linalg.qr(gram @ basis).Q
        variances, rotation = torch.linalg.eigh(basis.T @ gram @ basis)
        components = basis @ rotation
    is_signal = variances > 1e-5 * variances.max()  # the rest is rounding, past the data's rank
    return (components * is_signal).narrow(1, len(variances) - count, count)


def learned_weights(X: Features) -> Tensor:
    """Feature weights that see through nuisance columns.

    Each round builds a graph under the present weights and favours the features that are smooth
    on it. It stops before the effective number of features, (Σw)² / Σw², falls under √d / 2.
    That bound does not involve k, so one kernel serves every k.
    """
    if X.shape[0] > _WEIGHTING_ROWS:
        generator = torch.Generator().manual_seed(0)
        order = torch.randperm(X.shape[0], generator=generator, device="cpu")
        X = X.rows(order[:_WEIGHTING_ROWS].sort().values)
    energy = X.per_column(_centered_energy)
    weights = (energy > 0).to(X.dtype)
    fewest = max(math.sqrt(X.shards.sum(weights.sum())) / 2, 1.5)  # one feature is no metric
    for _ in range(_WEIGHTING_ROUNDS):
        G = diffusion_operator(squared_distances(X.gram(weights)), _WEIGHTING_NEIGHBORS)
        smoothness = divide(X.per_column(partial(_diffused_energy, for_products(G))), energy)
        proposal = weights * smoothness.square()
        proposal = divide(proposal, X.shards.amax(proposal))
        proposal *= proposal > 1e-9  # denormal numbers are slow
        total, squares = X.shards.sum(torch.stack([proposal.sum(), proposal.square().sum()]))
        if not total**2 > fewest * squares:
            break
        weights = proposal
    return weights


def _centered_energy(block: Tensor) -> Tensor:
    return (block - block.mean(0)).square_().sum(0)


def _diffused_energy(G: Tensor, block: Tensor) -> Tensor:
    """‖centred G²x‖² for each column x."""
    if G.layout == torch.strided:
        G2 = G @ G
        return ((G2 - G2.mean(0)) @ block).square_().sum(0)
    return _centered_energy(G @ (G @ block))
