"""The graph of each point and its nearest neighbours.

S is symmetric, with Sᵢⱼ = 1 if either point is among the other's nearest. With the degrees D, the
graph is G = D^(−1/2) S D^(−1/2) (Coifman and Lafon 2006). A link does not end sharply after the
last neighbour, but fades. So tied points are all linked, and rounding hardly changes the graph.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.compat import is_under_vmap
from .._core.sparse import SparseRows
from .neighbors import FAR_AWAY, ROUNDING, Neighbors

_FADE = 0.01
"""A link fades out over this share of the squared distance to the last neighbour."""

SPARE_NEIGHBORS = 3
"""In a sparse graph, so many further points may be linked if they tie with the last neighbour."""


class SparseGraphs(NamedTuple):
    """A stack of N graphs on m points, as one block-diagonal matrix. Its entries go row by row."""

    rows: Tensor
    matrix: SparseRows

    def times(self, V: Tensor) -> Tensor:
        """Each graph times its own matrix of V, which has shape (N, m, r)."""
        flat = V.flatten(0, 1)
        if not is_under_vmap():
            return (self.matrix @ flat).view(V.shape)
        terms = flat[self.matrix.columns] * self.matrix.values[:, None]
        product = terms.new_zeros(flat.shape).index_put((self.rows,), terms, accumulate=True)
        return product.view(V.shape)


def sparse_graphs(
    found: Neighbors, squared_lengths: Tensor, is_used: Tensor, count: Tensor
) -> SparseGraphs:
    """A graph for each of N views of the same m points.

    Parameters
    ----------
    found : Neighbors of shape (N, m, w)
        Each point's nearest, without itself: at least `count`, and some to spare.
    squared_lengths : Tensor of shape (N, m)
        Of the points, which tell how large rounding is.
    is_used : Tensor of shape (m,)
        A point that is not gets no link.
    count : Tensor
        The number of neighbours.
    """
    n_graphs, m, width = found.indices.shape
    size = n_graphs * m
    device = is_used.device

    # Number the points of all graphs together.
    sources = torch.arange(size, device=device)[:, None].expand(size, width)
    targets = found.indices.flatten(0, 1) + sources // m * m
    distances = found.distances.masked_fill(~is_used[:, None], FAR_AWAY).flatten(0, 1)

    last = distances.index_select(1, count[None] - 1)  # (size, 1)
    end, fade = _reach(last, squared_lengths.view(size, 1))
    outgoing = _strength(distances, end, fade)
    incoming = _strength(distances, end[targets, 0], fade[targets, 0])

    # S = L + Lᵀ. Two points that list each other each leave out half of what they have in common,
    # so that the sum is the larger of their two links.
    L = outgoing - outgoing.minimum(incoming) / 2
    rows, order = torch.cat([sources.flatten(), targets.flatten()]).sort(stable=True)
    columns = torch.cat([targets.flatten(), sources.flatten()])[order]
    links = L.flatten().repeat(2)[order]
    entries_in_row = rows.new_zeros(size).scatter_add(0, rows, torch.ones_like(rows))
    starts = entries_in_row.cumsum(dim=0) - entries_in_row
    S = SparseGraphs(rows, SparseRows(starts, columns, links))

    degrees = S.times(links.new_ones(n_graphs, m, 1)).flatten()
    scale = degrees.clamp_min(1e-12).rsqrt()
    return SparseGraphs(rows, SparseRows(starts, columns, links * scale[rows] * scale[columns]))


def barriers(is_used: Tensor, dtype: torch.dtype) -> Tensor:
    """For `dense_graph`: `FAR_AWAY` for each pair of points that is never linked, and else 0."""
    is_itself = torch.eye(len(is_used), dtype=torch.bool, device=is_used.device)
    return (is_itself | ~is_used | ~is_used[:, None]).to(dtype) * FAR_AWAY


def dense_graph(gram: Tensor, barriers: Tensor, count: Tensor, most: int) -> Tensor:
    """G as a matrix, from the inner products of a few points. `count` is at most `most`."""
    squared_lengths = gram.diagonal()[:, None]
    distances = barriers.add(gram, alpha=-2).add_(squared_lengths).add_(squared_lengths.T)
    closest = distances.topk(min(most, len(gram)), largest=False).values
    end, fade = _reach(closest.index_select(1, count[None] - 1), squared_lengths)
    outgoing = _strength(distances, end, fade)
    S = outgoing.maximum(outgoing.T)
    scale = S.sum(dim=1, keepdim=True).clamp_min(1e-12).rsqrt()
    return S.mul_(scale).mul_(scale.T)


def at_most_half(count: Tensor | int, n_points: Tensor) -> Tensor:
    """`count`, held under half of the points, and at least 1. With more, all would look alike."""
    return ((n_points - 1) // 2).clamp_max(count).clamp_min(1)


def _reach(last: Tensor, squared_lengths: Tensor) -> tuple[Tensor, Tensor]:
    """The squared distance at which each point's links end, and the one over which they fade."""
    last = last.clamp(1e-25, 1e20)  # neither 0, nor as far as a barred point
    fade = _FADE * last + ROUNDING * squared_lengths
    return last + fade, fade


def _strength(distances: Tensor, end: Tensor, fade: Tensor) -> Tensor:
    return (end - distances).div_(fade).clamp(0, 1)
