"""How a layer's old output follows from its new picks, as measured on a batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from ._layer import FeatureSelector

_RIDGES = (1e-3, 1e-2, 1e-1, 1.0, 10.0, 1e3)
"""Each old pick is regressed on the new ones, at unit variance, with the best of these. The least
keeps near-copies from getting large weights of opposite signs. A small batch needs more."""

_CAUTION = 1.4
"""Generalised cross-validation counts each degree of freedom so many times (Kim and Gu 2004).
Otherwise it can overfit badly when there are about as many picks as rows."""


class Statistics(NamedTuple):
    """What the layer knows of some picks. Each has shape (k,), in the dtype of the rows."""

    mean: Tensor
    scale: Tensor
    """0 and 1 if the layer does not standardise."""
    fill: Tensor
    """The batch's mean if the layer does not fill."""

    def output(self, picked: Tensor) -> Tensor:
        return (torch.where(picked.isfinite(), picked, self.fill) - self.mean) / self.scale


class Switch(NamedTuple):
    """A change of picks, under which old output ≈ new output @ mapping + intercept."""

    mapping: Tensor
    """Shape (k, k)."""
    intercept: Tensor
    """Shape (k,)."""
    old_slots: Tensor
    new_slots: Tensor
    """Shape (k,): where the picks stand among the inputs of the following layer."""
    stays: Tensor
    origins: Tensor
    """Shape (k,): whether each new pick is one of the old ones, and if so, which."""
    statistics: Statistics
    """Of the new picks."""


def switch_to(
    new: Tensor, layer: FeatureSelector, rows: Tensor, weights: Tensor, has_intercept: bool
) -> Switch:
    """From the layer's picks to the `new` ones, which ascend. `weights` has the working dtype."""
    old = layer.indices.to(new.device).clone()
    is_used = weights > 0
    shares = weights[is_used] / weights.sum()
    old_picks = rows[:, old][is_used].to(shares.dtype)
    new_picks = rows[:, new][is_used].to(shares.dtype)
    origins = torch.searchsorted(old, new).clamp_max(len(old) - 1)
    stays = old[origins] == new
    if layer.fill is None and old_picks.isfinite().all() and not new_picks.isfinite().all():
        raise ValueError(
            "A new pick has missing cells in X, which the layer would pass on. Build the layer "
            "with `fill`, or fill X. The model is unchanged."
        )

    before = _present_statistics(layer, old_picks, shares)
    after = _batch_statistics(layer, new_picks, shares)
    if layer.fill is not None:  # no weight could make up for another fill
        after = after._replace(fill=torch.where(stays, before.fill[origins], after.fill))
    if not has_intercept:  # so a pick that stays must keep its very output
        carried = torch.stack(before)[:, origins]
        after = Statistics(*torch.where(stays, carried, torch.stack(after)))
    mapping, intercept = _regression(
        before.output(old_picks), after.output(new_picks), shares, has_intercept
    )

    # A pick that stays needs no estimate: its old output is its new one under the old statistics.
    staying = stays.nonzero().flatten()
    their_origins = origins[staying]
    mapping[:, their_origins] = 0
    mapping[staying, their_origins] = after.scale[staying] / before.scale[their_origins]
    shifts = after.mean[staying] - before.mean[their_origins]
    intercept[their_origins] = shifts / before.scale[their_origins]

    slots = torch.arange(len(new), device=new.device)
    old_slots, new_slots = (old, new) if layer.mode == "mask" else (slots, slots)
    return Switch(mapping, intercept, old_slots, new_slots, stays, origins, after)


def _batch_statistics(layer: FeatureSelector, picked: Tensor, shares: Tensor) -> Statistics:
    """The weighted mean and deviation of the cells that are not missing."""
    is_known = picked.isfinite()
    known_shares = shares[:, None] * is_known
    known_shares = known_shares / known_shares.sum(dim=0).clamp_min(1e-30)
    # Measured from one of its own cells, a constant column has a deviation of exactly 0.
    origin = picked.gather(0, is_known.byte().argmax(dim=0, keepdim=True))[0].nan_to_num(0, 0, 0)
    cells = torch.where(is_known, picked - origin, 0)
    offset = (known_shares * cells).sum(dim=0)
    deviation = (known_shares.sqrt() * (cells - offset)).norm(dim=0)
    mean = origin + offset
    if not len(layer.mean):
        return Statistics(torch.zeros_like(mean), torch.ones_like(mean), mean)
    return Statistics(mean, torch.where(deviation > 0, deviation, 1), mean)


def _present_statistics(layer: FeatureSelector, picked: Tensor, shares: Tensor) -> Statistics:
    statistics = _batch_statistics(layer, picked, shares)
    if len(layer.mean):
        statistics = statistics._replace(mean=layer.mean.to(picked), scale=layer.scale.to(picked))
    return statistics if layer.fill is None else statistics._replace(fill=layer.fill.to(picked))


def _regression(
    old: Tensor, new: Tensor, shares: Tensor, has_intercept: bool
) -> tuple[Tensor, Tensor]:
    """The mapping and the intercept of a weighted ridge regression of `old` on `new`."""
    old_mean = shares @ old if has_intercept else old.new_zeros(old.shape[1])
    new_mean = shares @ new if has_intercept else new.new_zeros(new.shape[1])
    roots = shares.sqrt()[:, None]
    A = (new - new_mean) * roots
    B = (old - old_mean) * roots
    lengths = A.norm(dim=0)
    if not (lengths.isfinite().all() and B.isfinite().all()):
        raise ValueError(
            "The picks of X are too large to regress on. Scale X down. The model is unchanged."
        )
    # A pick that is constant but for rounding explains nothing.
    factors = torch.where(lengths > 1e-5 * new_mean.abs(), 1 / lengths, 0)
    n_rows = 1 / shares.dot(shares)  # Kish's effective number
    mapping = factors[:, None] * _cross_validated_ridge(A * factors, B, n_rows - int(has_intercept))
    return mapping, old_mean - new_mean @ mapping


def _cross_validated_ridge(A: Tensor, B: Tensor, n_rows: Tensor) -> Tensor:
    """The coefficients for each column of B, under the ridge λ with its least estimated error.

    With the eigenvalues e of AᵀA, a fit has p = Σ e / (e + λ) degrees of freedom. Its error on new
    rows is about that on these, over (1 − p / n)².
    """
    eigenvalues, V = torch.linalg.eigh(A.T @ A)
    eigenvalues = eigenvalues.relu()
    products = V.T @ (A.T @ B)  # (k, k)
    best = torch.zeros_like(products)
    least_errors = torch.full_like(B[0], torch.inf)
    for ridge in _RIDGES:
        coefficients = V @ (products / (eigenvalues + ridge)[:, None])
        freedom = (eigenvalues / (eigenvalues + ridge)).sum()
        errors = (B - A @ coefficients).norm(dim=0) / (1 - _CAUTION * freedom / n_rows).relu()
        is_better = errors < least_errors
        best = torch.where(is_better, coefficients, best)
        least_errors = torch.where(is_better, errors, least_errors)
    return best
