"""What the picks so far leave of the kernels, as every column sees it.

With picks U, the ridge leaves P = λ(UUᵀ + λI)⁻¹ = I − QᵀQ of any vector. Choosing further picks is
then the same problem again, with C = UᵀPU and F = UᵀPKPU.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from .._core.features import Features
from .._core.memory import cached_spans
from ._ranking import COPY_CORRELATION

_LEAST_RELEVANCE = 1e-3
"""Of chance. Columns that are no better than noise keep a trace of weight, and so an order."""


class Residual:
    """For standardised columns `Z`, and the transposed kernel factors `T` of shape (N, r, n).

    Making one is a pass over Z, and so is each `absorb`. Nothing else reads all of it.
    """

    def __init__(self, Z: Features, T: Tensor, lam: float) -> None:
        self.Z, self.lam, self.n = Z, lam, Z.shape[0]
        self.n_kernels, self.rank = T.shape[:2]
        self.Q = T.new_empty(0, self.n)
        self.cross = (T.flatten(0, 1) / self.n**0.5) @ Z
        """Shape (N·r, d): TᵀPz for each column z of unit length."""
        self.left = T.new_ones(Z.shape[1])
        """zᵀPz."""
        self.weights = self.left.clone()
        """The squared length of each column of U."""

    def weigh(self, weights: Tensor, is_kept: Tensor, k: int) -> None:
        """Multiply `weights` by each column's own alignment beyond chance; the best k average 1.

        The ridge then shrinks an irrelevant column the most, so that an informative near-copy of
        an earlier pick still beats noise.
        """
        shards, chance = self.Z.shards, 1 / (self.n - 1)
        own = self._energy(self.left.new_full((self.n_kernels,), 1 / self.n_kernels))
        weights = weights * (own - chance).clamp_min_(_LEAST_RELEVANCE * chance)
        best = shards.take(weights.__getitem__, shards.topk(weights, k))
        self.weights = weights.div_(best.mean()).masked_fill_(is_kept, 1)

    def gains(self, eta: Tensor) -> Tensor:
        """What each column would add to f as the next pick."""
        return self._energy(eta).mul_(self.weights).div_(self.weights * self.left + self.lam)

    def _energy(self, eta: Tensor) -> Tensor:
        rows, energy = self._by_row(eta), torch.empty_like(self.left)
        for part in cached_spans(len(energy), len(rows), energy.device):
            torch.mv(self.cross[:, part].square().T, rows, out=energy[part])
        return energy

    def _by_row(self, eta: Tensor) -> Tensor:
        return eta.unsqueeze(1).expand(-1, self.rank).flatten()

    def directions(self, columns: Tensor, eta: Tensor) -> Tensor:
        """For each of the global `columns`, a unit vector along the part that it would explain."""
        cross = self.Z.shards.take(partial(self.cross.index_select, 1), columns)
        cross.mul_(self._by_row(eta).sqrt().unsqueeze(1))
        return cross.mul_(cross.square().sum(0).clamp_min_(1e-24).rsqrt_())

    def pool(self, columns: Tensor) -> "Pool":
        Z = self.Z.take(columns) / self.n**0.5
        lengths = self.Z.shards.take(self.weights.__getitem__, columns).sqrt()
        U, cross = Z * lengths, self.Z.shards.take(partial(self.cross.index_select, 1), columns)
        return Pool(Z, U, torch.addmm(U, self.Q.T, self.Q @ U, alpha=-1), cross * lengths)

    def absorb(self, picks: "Pool") -> tuple[Tensor, Tensor]:
        """Add `picks` in their order.

        Returns what each adds to f under each kernel, (N, t), and which local columns are its
        copies, (t, d).
        """
        identity = torch.eye(picks.U.shape[1], dtype=self.Q.dtype, device=self.Q.device)
        root = torch.linalg.cholesky_ex(picks.C() + self.lam * identity).L
        whiten = torch.linalg.solve_triangular(root, identity, upper=False)
        Q, taken = whiten @ picks.PU.T, picks.cross @ whiten.T
        is_copy = Q.new_empty(len(Q), len(self.left), dtype=torch.bool)
        for span, product in self.Z.products(torch.cat([Q, picks.Z.T]) / self.n**0.5):
            along, correlations = product.chunk(2)
            self.cross[:, span].addmm_(taken, along, alpha=-1)
            self.left[span].sub_(along.square_().sum(0)).clamp_min_(0)
            torch.gt(correlations.square_(), COPY_CORRELATION, out=is_copy[:, span])
        self.Q = torch.cat([self.Q, Q])
        added = taken.square().view(self.n_kernels, self.rank, -1).sum(1)
        return added, is_copy


class Pool(NamedTuple):
    """A few columns, in every process."""

    Z: Tensor
    """Of unit length."""
    U: Tensor
    PU: Tensor
    cross: Tensor
    """TᵀPU."""

    def C(self) -> Tensor:
        return self.U.T @ self.PU

    def F(self, n_kernels: int) -> Tensor:
        cross = self.cross.reshape(n_kernels, -1, self.cross.shape[1])
        return cross.mT @ cross

    def copies(self) -> Tensor:
        """Whether each column is a copy of an earlier one."""
        return ((self.Z.T @ self.Z).square_() > COPY_CORRELATION).triu(1).any(0)

    def subset(self, positions: Tensor) -> "Pool":
        return Pool(*(part[:, positions] for part in self))
