"""The diffusion kernels, K = G^power for a neighbour graph G, as factors with K ≈ TᵀT.

No kernel is formed: T comes from its leading eigenvectors, which need only products with the sparse
graph. The graph is built on at most `ANCHORS` random rows. Any other row takes the place of its
nearest anchor, so the time is linear in the number of rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core.spectral import Symmetric, leading_eigenpairs
from .._core.tensors import divide, unit
from .._core.tracing import RowCount
from .components import Components
from .graph import SPARE_NEIGHBORS, at_most_half, sparse_graphs
from .neighbors import Neighbors, nearest

ANCHORS = 1024
"""A graph on more rows picks no better, and its search for neighbours grows with their square."""

FEWEST_ROWS = 20
"""Fewer rows come in groups of about three, which three neighbours would join to each other."""

_NOISE_REMOVED = 0.9
"""Without a graph, this share of the smallest variance is taken to be noise in every direction."""


class GraphRows(NamedTuple):
    """Which rows the graphs are built on."""

    order: Tensor
    """Shape (n,): all rows in random order, with padding last. The first `ANCHORS` are anchors."""
    is_linked: Tensor
    """Shape (n,): False for padding and for replicates, which get no link."""
    n_rows: RowCount


def factor_of(K: Symmetric, rank: int, like: Tensor) -> Tensor:
    """T of shape (..., rank, n) with K ≈ TᵀT, from the leading eigenpairs of K."""
    values, vectors = leading_eigenpairs(K, rank, 1, like)
    return (vectors * values.sqrt()[..., None, :]).mT


def graph_factors(
    views: Sequence[Tensor], rows: GraphRows, n_neighbors: int | None, power: int, rank: int
) -> Tensor:
    """The factor of a centred diffusion kernel for each view of the rows; of shape (N, rank, n).

    By default a point has 3 neighbours, 4 from 256 linked anchors on, and 5 with all 1,024. That
    is log₄ of their number, rounded down, and at least 3.
    """
    anchors = rows.order[:ANCHORS]
    others = rows.order[ANCHORS:]
    is_linked = rows.is_linked[anchors]
    n_linked = is_linked.sum()
    m = len(anchors)

    # The default is 3, and each threshold that is reached adds 1. It is a tensor, on which no shape
    # may depend, so the search is wide enough for 5.
    wanted = n_neighbors or (3 + (n_linked >= 256).long() + (n_linked >= 1024))
    most_wanted = n_neighbors or 5
    count = at_most_half(wanted, n_linked)
    width = min(1 + most_wanted + SPARE_NEIGHBORS, m)  # the 1 is the point itself
    points = [view[anchors] for view in views]
    found = [nearest(each, each, ~is_linked, width) for each in points]
    distances = torch.stack([each.distances for each in found])  # (N, m, width)
    indices = torch.stack([each.indices for each in found])
    squared_lengths = torch.stack([each.square().sum(dim=1) for each in points])
    without_itself = Neighbors(distances[..., 1:], indices[..., 1:])
    G = sparse_graphs(without_itself, squared_lengths, is_linked, count)

    constant = unit(is_linked.to(distances.dtype))[:, None]  # the direction that centring removes

    def kernel_times(V: Tensor) -> Tensor:
        V = (V - constant * (constant.T @ V)).expand(len(views), -1, -1)
        for _ in range(power):
            V = G.times(V)
        return V - constant * (constant.T @ V)

    def corner(size: int) -> Tensor:
        unit_vectors = torch.eye(m, size, dtype=constant.dtype, device=constant.device)
        first_columns = kernel_times(unit_vectors)  # (N, m, size)
        return first_columns[:, :size]

    count_of_anchors = rows.n_rows._replace(value=rows.n_rows.value.clamp_max(m), size=m)
    T = factor_of(Symmetric(kernel_times, corner, count_of_anchors), rank, constant)  # (N, rank, m)

    # The anchor whose place each row takes: its own if it is linked, and otherwise the nearest.
    places = torch.where(is_linked, torch.arange(m, device=anchors.device), indices[..., 0])
    if len(others):
        nearest_anchors = [
            nearest(view[others], each, ~is_linked, 1).indices[:, 0]
            for view, each in zip(views, points, strict=True)
        ]
        places = torch.cat([places, torch.stack(nearest_anchors)], dim=1)
    places = places[:, rows.order.argsort()]  # (N, n), in the order of the rows
    return T.mT.gather(1, places[:, :, None].expand(-1, -1, T.shape[1])).mT


def few_rows_factor(components: Components, n_rows: Tensor, power: int, rank: int) -> Tensor:
    """The factor, of shape (rank, n), that stands in for a graph's under `FEWEST_ROWS` rows.

    Its kernel is the same power of the rows' inner products, less most of what noise adds to them.
    """
    variances = components.variances
    # Centred rows span one dimension less than their number.
    smallest = variances.gather(0, (n_rows[None] - 2).clamp(0, len(variances) - 1))
    beyond_noise = (variances - _NOISE_REMOVED * smallest).relu()
    spectrum = divide(beyond_noise, beyond_noise[0])
    T = (components.z_scores * spectrum ** (power / 2)).T
    return pad(T, (0, 0, 0, max(0, rank - len(T))))[:rank]
