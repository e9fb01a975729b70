"""Rows that are there more than once. Each is merged into the first of its kind, as weight.

This comes before any statistic. So a row that is there three times and a row of weight 3 reach the
method in the same form, as do a row of weight 0 and a row that is absent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .draws import hashed, random_rows
from .features import DenseFeatures, Features
from .inliers import find_inliers
from .labels import Label, label_of
from .moments import Moments
from .shards import ONE_PROCESS
from .tensors import upload
from .tracing import RowCount, is_readable

_FIRST_COLUMNS = 32
"""In most tables so many columns tell all rows apart, which spares a pass over the others."""


class DistinctRows(NamedTuple):
    """What the default method starts from. All but the labels is on the device of X."""

    X: Features
    """Shape (n, d), in the caller's units. Rows of padding are NaN."""
    labels: list[Label]
    """The parts of y, if any."""
    weights: Tensor
    """Shape (n,): the sum over each row's repeats, and 0 for padding."""
    n_rows: RowCount
    sampled_share: Tensor | float
    """The share of the caller's rows that the sample took; 1 if there was no need for one."""
    indices: Tensor
    """Shape (n,): where each row stood among the given ones."""
    order: Tensor
    """Shape (n,): the rows in random order, with padding last. A step that needs only some rows
    takes the first of these."""
    moments: Moments
    inliers: Moments
    """Of the cells of X and of their inliers, with every distinct row counting once."""


def distinct_rows(
    X: Features,
    targets: Sequence[Tensor],
    row_weights: Tensor,
    sampled_share: Tensor | float = 1.0,
    *,
    is_compared: Tensor | None = None,
    identities: Tensor | None = None,
    may_wait: bool = False,
) -> DistinctRows:
    """Merge the rows that are equal in X and in y, and leave out those of weight 0.

    Parameters
    ----------
    X : Features of shape (n, d)
    targets : sequence of Tensor of shape (n, c)
        The parts of y: one-hot classes or numbers, with NaN where they are unknown. They are on
        the host, or on the device of X.
    row_weights : Tensor of shape (n,)
    sampled_share : float or Tensor
        It is only passed on.
    is_compared : Tensor of shape (d,), optional
        The columns that tell rows apart; by default all.
    identities : Tensor of shape (n, b), optional
        Floats that tell rows apart as well, such as their confounders.
    may_wait : bool
        Whether to ask the device how many rows are left. Otherwise, and unless the answer is free,
        the rows that go stay behind the others as padding. X must then be dense.
    """
    keys = fingerprints(
        X, [*targets] if identities is None else [*targets, identities], is_compared
    )
    first = first_of_its_kind(keys, row_weights > 0)
    row_weights = torch.zeros_like(row_weights).index_put((first,), row_weights, accumulate=True)
    is_used = row_weights > 0
    indices = (~is_used).byte().argsort(stable=True)
    n = X.shape[0]

    n_used = int(is_used.sum()) if may_wait or is_readable(is_used) else None
    if n_used is not None and (n_used >= 2 or may_wait):
        count = RowCount.exactly(n_used, X.device)
        if n_used < n:
            indices = indices[:n_used]
            X = X.rows(indices)
            targets = [y[indices.to(y.device)] for y in targets]
    else:
        count = RowCount(is_used.sum(), n, may_be_padded=True)
        is_padding = ~is_used[indices, None]
        X = DenseFeatures(X.dense()[indices].masked_fill(is_padding, torch.nan))
        targets = [y[indices].masked_fill(is_padding, torch.nan) for y in targets]

    weights = row_weights[indices]
    order = random_rows(weights > 0)
    moments = X.moments()
    return DistinctRows(
        X=X,
        labels=[label_of(y, upload(weights, y.device)) for y in targets],
        weights=weights,
        n_rows=count,
        sampled_share=sampled_share,
        indices=indices,
        order=order,
        moments=moments,
        inliers=find_inliers(X, moments, order),
    )


def fingerprints(
    X: Features, targets: Sequence[Tensor] = (), is_compared: Tensor | None = None
) -> Tensor:
    """For each row a 64-bit integer, which is equal for equal rows and otherwise all but never.

    It is a sum of the cells' bits times a random odd integer for each column. Unlike a random
    projection in floats it is exact, so units and outliers cannot make two rows look alike.
    """
    multipliers = _odd_integers(X.indices())
    if is_compared is not None:
        multipliers = multipliers * is_compared

    total = _sums_of_bits(X, multipliers)

    first_column = -1  # the columns of y count down from here, to differ from those of X
    for y in targets:
        multipliers = _odd_integers(first_column - torch.arange(y.shape[1], device=y.device))
        total = total + upload(DenseFeatures(y).row_sums(_bits_times, multipliers), X.device)
        first_column -= y.shape[1]
    if X.shards is ONE_PROCESS:
        return total
    return upload(torch.stack(X.shards.gather(total.cpu())).sum(dim=0), X.device)


def _sums_of_bits(X: Features, multipliers: Tensor) -> Tensor:
    """Over all columns, or over some that tell all rows apart. No others could make two equal."""
    if is_readable(multipliers):
        d = X.shape[1]
        few = torch.arange(0, d, -(-d // _FIRST_COLUMNS), device=X.device)
        total = _bits_times(X.read(few), multipliers[few]).sum(dim=1)
        if _are_surely_distinct(total):
            return total

    total = torch.zeros(X.shape[0], dtype=torch.int64, device=X.device)
    for span, part in X.parts():
        total = total + part.row_sums(_bits_times, multipliers[span])
        if _are_surely_distinct(total):
            break
    return total


def _are_surely_distinct(keys: Tensor) -> bool:
    return is_readable(keys) and len(keys.unique()) == len(keys)


def first_of_its_kind(keys: Tensor, is_used: Tensor) -> Tensor:
    """For each row that `is_used`, the first such row with the same key."""
    used_first = (~is_used).byte().argsort(stable=True)
    sorted_keys, order = keys[used_first].sort(stable=True)
    return used_first[order[torch.searchsorted(sorted_keys, keys)]]


def _bits_times(cells: Tensor, multipliers: Tensor) -> Tensor:
    """The products wrap around, as a hash's should. A cell of 0 gives 0."""
    # All missing cells get the same bits, and so do 0 and −0.
    cells = cells.nan_to_num(torch.inf, torch.inf, torch.inf).add_(0.0)
    if cells.dtype == torch.float32:
        return cells.view(torch.int32).long().mul_(multipliers)
    # A round number has no set bit in its lower half, and its product would have few left.
    bits = cells.view(torch.int64)
    return (bits ^ (bits >> 32)) * multipliers


def _odd_integers(positions: Tensor) -> Tensor:
    upper, lower = hashed(torch.stack([positions, positions + 2**30])).unbind()
    return (upper << 31) | lower | 1
