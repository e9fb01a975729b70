"""All kernels as one factor T, so that one product with Z tells how every column meets them.

Kernel i is Kᵢ = Tᵀ diag(mᵢ) T, where mᵢ says how much each row of T counts in it. The rows of T
come in three runs: each kernel's own factor, the linear part, and the factor of y. The last two are
shared, and so stored once.

    a diffusion kernel     0.7 × its graph's kernel + 0.3 × the linear part
    with labels            0.35 × that + 0.65 × the kernel of y

Every part has trace 1, and so has every kernel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .components import Components, Signal
from .scaling import weighted

_BANK_RANK = 144
_LEAST_RANK = 48
"""The eigenvectors that a bank of kernels shares, and the least for each. The rest hold little of
the trace."""

_LINEAR_SHARE = 0.3
"""A graph sees only the coarsest structure of the rows. The linear part, a kernel of the principal
components, adds the finer directions."""

_LINEAR_POWER = 3 / 8
"""In the linear part, each component is scaled by this power of its variance. The plain linear
kernel has ½, under which the first few components would take all the picks."""

_FAINT_SIGNAL = 0.1
_CLEAR_SIGNAL = 0.25
"""Shares of the variance that stand above the noise. The linear part fades in between these two.
The components of unrelated columns are only those columns, and would reward noise."""

_TARGET_SHARE = 0.65
"""It is fixed, since the QP for the kernel weights would favour what is easiest to explain."""


class Factors(NamedTuple):
    T: Tensor
    """Shape (R, n)."""
    mixing: Tensor
    """Shape (N, R): the vectors mᵢ. Under kernel weights η, the rows of T count by η @ mixing."""
    own_rows: slice
    target_rows: slice
    """The first and the last run of T. Without labels the last is empty."""
    positions: list[int]
    """Of the N kernels, among those that were asked for."""

    def mixed(self, eta: Tensor) -> Tensor:
        """The factor of Σ ηᵢKᵢ."""
        return self.T * (eta @ self.mixing).sqrt()[:, None]


class LinearPart(NamedTuple):
    points: Tensor
    """Shape (n, r)."""
    share: Tensor
    """In a diffusion kernel."""

    @classmethod
    def of(cls, components: Components, signal: Signal) -> "LinearPart":
        strength = ((signal.share - _FAINT_SIGNAL) / (_CLEAR_SIGNAL - _FAINT_SIGNAL)).clamp(0, 1)
        return cls(components.points(_LINEAR_POWER), _LINEAR_SHARE * strength)


def rank_of(n_kernels: int) -> int:
    return max(_LEAST_RANK, _BANK_RANK // n_kernels)


def factors_of(
    own: Tensor,
    positions: list[int],
    is_diffusion: Sequence[bool],
    linear: LinearPart | None,
    target: Tensor | None,
    row_shares: Tensor,
) -> Factors:
    """Join the kernels' `own` factors, of shape (N, rank, n), the linear part and the `target`."""
    n_kernels, rank, _ = own.shape
    runs = [weighted(own, row_shares).flatten(0, 1)]
    mixing = torch.eye(n_kernels, dtype=own.dtype, device=own.device).repeat_interleave(rank, dim=1)

    if linear is not None:
        runs.append(weighted(linear.points.T, row_shares))
        shares = torch.stack([linear.share if each else 0 * linear.share for each in is_diffusion])
        shares = shares[:, None]  # (N, 1)
        mixing = torch.cat([(1 - shares) * mixing, shares.expand(-1, len(runs[-1]))], dim=1)

    first_of_target = mixing.shape[1]
    if target is not None:
        runs.append(target)
        shares = own.new_full((n_kernels, len(target)), _TARGET_SHARE)
        mixing = torch.cat([(1 - _TARGET_SHARE) * mixing, shares], dim=1)
    return Factors(
        T=torch.cat(runs),
        mixing=mixing,
        own_rows=slice(0, n_kernels * rank),
        target_rows=slice(first_of_target, mixing.shape[1]),
        positions=positions,
    )
