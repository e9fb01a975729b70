"""Nearest neighbours among points of few dimensions, and their graph, with no n × n matrix."""

from collections.abc import Iterator

import torch
from torch import Tensor

from .._core.memory import cached_spans
from .._core.progress import track
from .._core.sparse import SparseRows

_FADE = 0.01
"""A link fades out over this share of the squared distance to the last neighbour."""
_ROUNDING = 1e-5
"""A squared distance under this share of the points' squared lengths cannot be told from 0."""
_MOST_REPLICATES = 32
_REPLICATE_GAP = 2.5
"""A row's replicates are this many times nearer to it than any other row."""


def _distance_blocks(points: Tensor, label: str) -> Iterator[tuple[slice, Tensor]]:
    """Squared distances from a few rows at a time; infinite from a row to itself."""
    n, lengths = len(points), points.square().sum(1, keepdim=True)
    ones = torch.ones_like(lengths)
    left, right = torch.cat([-2 * points, lengths, ones], 1), torch.cat([points, ones, lengths], 1)
    for rows in track(cached_spans(n, min(n, 4096), points.device), label):
        distances = left[rows] @ right.T
        distances.diagonal(rows.start).fill_(torch.inf)
        yield rows, distances


def diffusion_graph(points: Tensor, n_neighbors: int) -> SparseRows:
    """G = D^(−1/2) S D^(−1/2), for the graph S of each point and its neighbours.

    Up to as many further points are linked if they tie with the last neighbour. Links fade and do
    not break, so that rounding, which differs between devices, hardly changes G.
    """
    n = len(points)
    count = max(1, min(n_neighbors, (n - 1) // 2))
    width = min(2 * count, n - 1)
    distances = points.new_empty(n, width)
    targets = torch.empty(n, width, dtype=torch.int64, device=points.device)
    for rows, block in _distance_blocks(points, "Finding neighbours"):
        torch.topk(block, width, largest=False, out=(distances[rows], targets[rows]))
    reach = distances[:, count - 1]
    fade = (_FADE * reach).add_(points.square().sum(1), alpha=_ROUNDING).clamp_min_(1e-30)
    forward = ((reach.unsqueeze(1) - distances) / fade.unsqueeze(1)).add_(1).clamp_(0, 1)
    backward = ((reach[targets] - distances) / fade[targets]).add_(1).clamp_(0, 1)
    links = forward.sub(forward.minimum(backward), alpha=0.5)  # a mutual link is listed twice
    everyone = torch.arange(n, device=points.device)
    sources = everyone.unsqueeze(1).expand_as(targets)
    starts, order = torch.stack([sources, targets]).flatten().sort(stable=True)
    ends = torch.stack([targets, sources]).flatten()[order]
    S = SparseRows(torch.searchsorted(starts, everyone), ends, links.flatten().repeat(2)[order])
    scale = (S @ points.new_ones(n, 1)).rsqrt_().squeeze(1)
    return S._replace(values=S.values * scale[starts] * scale[ends])


def repeats(points: Tensor) -> Tensor:
    """Shape (2, n): whether each point is a copy of an earlier one, and whether a replicate."""
    n, lengths = len(points), points.square().sum(1)
    found = torch.empty(2, n, dtype=torch.bool, device=points.device)
    for rows, block in _distance_blocks(points, "Looking for repeated rows"):
        zero = _ROUNDING * lengths[rows].unsqueeze(1) + 1e-30
        nearest = block.topk(min(_MOST_REPLICATES, n - 1), largest=False).values.maximum(zero)
        before_gap = nearest * (nearest.roll(-1, 1) > _REPLICATE_GAP**2 * nearest)
        radii = torch.stack([zero, before_gap.amax(1, keepdim=True).maximum(zero)]).squeeze(2)
        block[:, rows].add_(torch.full_like(block[:, rows], torch.inf).triu_())
        found[:, rows] = block[:, : rows.stop].amin(1) <= radii
    return found
