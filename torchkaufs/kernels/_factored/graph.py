"""Nearest neighbours among points of few dimensions, and their graph, with no n × n matrix."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ..._core.memory import cached_spans
from ..._core.progress import track
from ..._core.sparse import SparseRows
from ..._core.tensors import CPU

_FADE = 0.01
"""A link fades out over this share of the squared distance to the last neighbour."""
_ROUNDING = 1e-5
"""A squared distance under this share of the points' squared lengths cannot be told from 0."""
_SPARE = 4
"""This many further points may be linked, if they tie with the last neighbour."""
_MOST_REPLICATES = 32
_REPLICATE_GAP = 2.5
"""A row's replicates are this many times nearer to it than any other row."""


def _distance_blocks(
    points: Tensor, label: str, stop: int = 0, only_earlier: bool = False
) -> Iterator[tuple[slice, Tensor]]:
    """Squared distances from a few rows at a time, up to `stop`; infinite from a row to itself."""
    n, lengths = len(points), points.square().sum(1, keepdim=True)
    ones = torch.ones_like(lengths)
    left, right = torch.cat([-2 * points, lengths, ones], 1), torch.cat([points, ones, lengths], 1)
    for rows in track(cached_spans(stop or n, min(n, 4096), points.device), label):
        distances = left[rows] @ right[: rows.stop if only_earlier else n].T
        distances.diagonal(rows.start).fill_(torch.inf)
        yield rows, distances


def _smallest(block: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """`topk` of each row. A CPU is quicker to search only the groups with the smallest minima."""
    n, size = block.shape[1], math.isqrt(block.shape[1] // count)
    if block.device.type != "cpu" or size < 6:
        return block.topk(count, largest=False)
    groups, whole = n // size, n - n % size
    minima = block[:, :whole].unflatten(1, (size, groups)).amin(1)
    best = minima.topk(count, largest=False, sorted=False).indices
    members = (best.unsqueeze(2) + torch.arange(0, whole, groups, device=CPU)).flatten(1)
    members = torch.cat([members, torch.arange(whole, n, device=CPU).expand(len(block), -1)], 1)
    values, positions = block.gather(1, members).topk(count, largest=False)
    return values, members.gather(1, positions)


def _stable_sort(keys: Tensor) -> tuple[Tensor, Tensor]:
    """On a CPU, NumPy sorts each key with its position in the low bits many times quicker."""
    if keys.device.type != "cpu":
        return keys.sort(stable=True)
    packed = np.sort(keys.numpy() << 32 | np.arange(len(keys)))
    return torch.from_numpy(packed >> 32), torch.from_numpy(packed & (2**32 - 1))


def diffusion_graph(points: Tensor, n_neighbors: int) -> SparseRows:
    """G = D^(−1/2) S D^(−1/2), for the graph S of each point and its neighbours.

    Links fade and do not break, so that rounding, which differs between devices, hardly changes G.
    """
    n = len(points)
    count = max(1, min(n_neighbors, (n - 1) // 2))
    width = min(count + min(count, _SPARE), n - 1)
    distances = points.new_empty(n, width)
    targets = torch.empty(n, width, dtype=torch.int64, device=points.device)
    for rows, block in _distance_blocks(points, "Finding neighbours"):
        distances[rows], targets[rows] = _smallest(block, width)
    reach = distances[:, count - 1]
    fade = _zero(points).add_(reach, alpha=_FADE)
    end = reach + fade
    forward = (end.unsqueeze(1) - distances).div_(fade.unsqueeze(1)).clamp_(0, 1)
    backward = end[targets].sub_(distances).div_(fade[targets]).clamp_(0, 1)
    links = forward.sub_(forward.minimum(backward), alpha=0.5)  # a mutual link is listed twice
    everyone = torch.arange(n, device=points.device)
    sources = everyone.unsqueeze(1).expand_as(targets)
    starts, order = _stable_sort(torch.stack([sources, targets]).flatten())
    ends = torch.stack([targets, sources]).flatten()[order]
    S = SparseRows(torch.searchsorted(starts, everyone), ends, links.flatten().repeat(2)[order])
    scale = (S @ points.new_ones(n, 1)).rsqrt_().squeeze(1)
    S.values.mul_(scale[starts]).mul_(scale[ends])
    return S


def _zero(points: Tensor) -> Tensor:
    return points.square().sum(1).clamp_min_(1e-25).mul_(_ROUNDING)


def replicate_radii(points: Tensor, stop: int = 0) -> Tensor:
    """For each point up to `stop`, the squared distance at which its replicates end; or 0."""
    zero, radii = _zero(points), points.new_empty(stop or len(points))
    for rows, block in _distance_blocks(points, "Looking for replicates", stop):
        nearest = _smallest(block, min(_MOST_REPLICATES, len(points) - 1))[0]
        nearest = nearest.maximum(zero[rows].unsqueeze(1))
        radii[rows] = (nearest * (nearest.roll(-1, 1) > _REPLICATE_GAP**2 * nearest)).amax(1)
    return radii


def follows_another(points: Tensor, radii: Tensor | float = 0.0) -> Tensor:
    """Whether each point has an earlier one within its squared radius, up to rounding."""
    nearest = points.new_empty(len(points))
    for rows, block in _distance_blocks(points, "Looking for repeated rows", only_earlier=True):
        block[:, rows].add_(torch.full_like(block[:, rows], torch.inf).triu_())
        nearest[rows] = block.amin(1)
    return nearest <= _zero(points) + radii
