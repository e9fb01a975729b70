"""Nearest neighbours among points of few dimensions, a block of distances at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core.memory import cached_spans
from .._core.tensors import joined

FAR_AWAY = 1e30
"""The squared distance to a point that is barred."""

ROUNDING = 1e-5
"""A squared distance under this share of a point's squared length cannot be told from 0."""


class Neighbors(NamedTuple):
    """Both have shape (q, count), with the nearest first."""

    distances: Tensor
    """Squared."""
    indices: Tensor


def distance_blocks(queries: Tensor, points: Tensor, is_barred: Tensor) -> Iterator[Tensor]:
    """The squared distances from a few `queries` at a time to all `points`.

    With two more coordinates, ‖q‖² − 2qᵀp + ‖p‖² is a single product: (−2q, ‖q‖², 1)ᵀ(p, 1, ‖p‖²).
    """
    query_lengths = queries.square().sum(dim=1, keepdim=True)
    point_lengths = (
        points.square().sum(dim=1, keepdim=True).masked_fill(is_barred[:, None], FAR_AWAY)
    )
    left = torch.cat([-2 * queries, query_lengths, torch.ones_like(query_lengths)], dim=1)
    right = torch.cat([points, torch.ones_like(point_lengths), point_lengths], dim=1)
    for span in cached_spans(len(queries), len(points), points.device):
        yield left[span] @ right.T


def nearest(queries: Tensor, points: Tensor, is_barred: Tensor, count: int) -> Neighbors:
    """For each of the `queries`, the `count` nearest of the `points` that are not barred.

    A barred point is returned only if there are too few others, and is then `FAR_AWAY`.
    """
    found = [_smallest(block, count) for block in distance_blocks(queries, points, is_barred)]
    distances = joined([part.distances for part in found])
    indices = joined([part.indices for part in found])
    return Neighbors(distances, indices)


def _smallest(distances: Tensor, count: int) -> Neighbors:
    """`topk` of the smallest entries in each row.

    On a CPU, a minimum is some twenty times quicker for each entry than `topk`. So the entries are
    dealt into groups. The `count` smallest lie in the `count` groups with the smallest minima, and
    only those groups are searched.
    """
    m = distances.shape[1]
    group_size = int((m / count) ** 0.5)
    group_size = 1 << max(group_size.bit_length() - 1, 0)  # a power of 2, which usually divides m
    if not distances.is_cpu or group_size < 4:
        return Neighbors(*distances.topk(count, largest=False))

    n_groups = -(-m // group_size)
    if m % group_size:
        distances = pad(distances, (0, n_groups * group_size - m), value=torch.inf)
    grouped = distances.unflatten(1, (group_size, n_groups))  # entry j is in group j % n_groups
    minima = grouped.amin(dim=1)  # (q, n_groups)
    best_groups = minima.topk(count, largest=False, sorted=False).indices  # (q, count)
    members = best_groups[:, :, None] + n_groups * torch.arange(group_size, device=distances.device)
    members = members.flatten(1)  # (q, count × group_size)
    best = distances.gather(1, members).topk(count, largest=False)
    return Neighbors(best.values, members.gather(1, best.indices))
