"""Technical replicates: rows that measure the same sample again, and differ only by a little noise.

They stay in the data, with their weights. But in a graph they would be each other's only
neighbours, and counted as independent rows they would make luck look like signal.
"""

import torch
from torch import Tensor

from .._core.draws import random_rows
from .._core.tensors import first_true, joined
from .._core.tracing import is_surely_false
from .neighbors import FAR_AWAY, ROUNDING, distance_blocks, nearest

_PROBED_ROWS = 128
"""Replicates that are common show among so many rows."""

_MOST_REPLICATES = 31
"""A larger group of near rows is a cluster of the data."""

_GAP = 2.5
"""A row's replicates are this many times nearer to it than any other row."""

_BARRED_BEYOND = FAR_AWAY**0.25
"""A larger distance is to a barred row, and the step up to it is no gap. `FAR_AWAY` is squared,
so such a row lies at 10¹⁵. The root of that is far from both it and any real distance."""

COMMON = 0.2
"""Replicates count if this share of the rows have some. A few gaps come by chance."""

_FEWEST_SAMPLES = 20
"""Fewer tight groups are the clusters of the data, and not replicates."""


def find_replicates(points: Tensor, is_used: Tensor, candidates: Tensor) -> Tensor:
    """For each row, the row that stands for its sample. Without replicates, that is itself.

    Parameters
    ----------
    points : Tensor of shape (n, r)
        The rows, at their distances in the principal components.
    is_used : Tensor of shape (n,)
    candidates : Tensor of shape (m,)
        The rows that may stand for others, in random order, with those in use first. A row's sample
        is that of the first candidate within the radius of a replicate.
    """
    itself = torch.arange(len(points), device=points.device)
    radius = _squared_radius(points, is_used, candidates[:_PROBED_ROWS])
    if is_surely_false(radius > 0):
        return itself
    return _if_common(_first_within(points, is_used, candidates, radius), is_used, radius, itself)


def first_of_each_sample(points: Tensor) -> Tensor:
    """For each row, the first that it repeats: exactly, or as a replicate if those are common.

    Unlike `find_replicates` it compares all pairs, and takes rows whose repeats are not merged.
    """
    itself = torch.arange(len(points), device=points.device)
    is_used = torch.ones_like(itself, dtype=torch.bool)
    radius = _squared_radius(points, is_used, random_rows(is_used, _PROBED_ROWS))
    first_equal = _first_within(points, is_used, itself, torch.zeros_like(radius))
    if is_surely_false(radius > 0):
        return first_equal
    first_near = _first_within(points, is_used, itself, radius)
    return _if_common(first_near, first_equal == itself, radius, first_equal)


def _first_within(points: Tensor, is_used: Tensor, candidates: Tensor, radius: Tensor) -> Tensor:
    """For each row, the first of the `candidates` within the squared `radius`; or else itself."""
    limits = radius + ROUNDING * points[candidates].square().sum(dim=1)
    itself = torch.arange(len(points), device=points.device)
    has_match = []
    first_match = []
    for block in distance_blocks(points, points[candidates], ~is_used[candidates]):
        is_within = block <= limits
        has_match.append(is_within.any(dim=1))
        first_match.append(first_true(is_within, dim=1))
    return torch.where(joined(has_match) & is_used, candidates[joined(first_match)], itself)


def _if_common(stands_for: Tensor, is_counted: Tensor, radius: Tensor, otherwise: Tensor) -> Tensor:
    """`stands_for`, if it merges many of the rows that are counted, and leaves enough."""
    is_first = stands_for == torch.arange(len(stands_for), device=stands_for.device)
    n_samples = (is_first & is_counted).sum()
    are_common = (radius > 0) & (n_samples <= (1 - COMMON) * is_counted.sum())
    return torch.where(are_common & (n_samples >= _FEWEST_SAMPLES), stands_for, otherwise)


def _squared_radius(points: Tensor, is_used: Tensor, probed: Tensor) -> Tensor:
    """Replicates show as a gap in a row's sorted distances. This is its middle; or 0 for none."""
    count = min(_MOST_REPLICATES + 2, len(points))
    neighbors = nearest(points[probed], points, ~is_used, count)
    squared = neighbors.distances[:, 1:]  # less the row itself
    rounding = ROUNDING * points[probed].square().sum(dim=1, keepdim=True)
    distances = (squared - rounding).relu().sqrt()  # (p, count − 1)

    # The gap after each distance. The last wraps around to the nearest, and so is no gap.
    inner = distances
    outer = distances.roll(-1, dims=1)
    is_gap = (outer > _GAP * inner) & (outer < _BARRED_BEYOND) & is_used[probed, None]
    middles = torch.where(is_gap, inner * outer, 0).amax(dim=1)  # squared geometric means

    n_gaps = middles.count_nonzero()
    median = middles.sort(descending=True).values.gather(0, n_gaps[None] // 2)
    return torch.where(n_gaps >= COMMON * is_used[probed].sum(), median, 0)


def with_equal_labels(stands_for: Tensor, targets: list[Tensor]) -> Tensor:
    """The result of `find_replicates`, where a row with another y than its sample is its own."""
    itself = torch.arange(len(stands_for), device=stands_for.device)
    for y in targets:
        stands_for = torch.where((y == y[stands_for]).all(dim=1), stands_for, itself)
    return stands_for


def sample_shares(row_shares: Tensor, stands_for: Tensor) -> Tensor:
    """For each row, the share of all replicates of its sample together."""
    totals = torch.zeros_like(row_shares).index_put((stands_for,), row_shares, accumulate=True)
    return totals[stands_for]


def effective_rows(row_shares: Tensor, stands_for: Tensor) -> Tensor:
    """Kish's effective size: so many independent rows of equal weight give as exact a mean."""
    return 1 / row_shares.dot(sample_shares(row_shares, stands_for)).clamp_min(1e-12)
