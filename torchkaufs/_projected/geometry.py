"""How the rows lie: their components and their replicates, and from those the diffusion kernels."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._core.features import Features
from .._core.labels import Label
from .._core.tensors import unit
from .._core.tracing import RowCount, either
from ..kernels import Diffusion
from .components import COMPONENTS, Components, Signal, principal_components, signal_of
from .diffusion import ANCHORS, FEWEST_ROWS, GraphRows, few_rows_factor, graph_factors
from .labels import in_small_classes
from .metrics import learned, whitened
from .replicates import effective_rows, find_replicates, with_equal_labels


class Geometry(NamedTuple):
    Z: Features
    column_weights: Tensor
    row_shares: Tensor
    """The components are those of Z under these weights."""
    components: Components
    all_components: Components
    """The same, with any further ones that a whitened metric asked for."""
    signal: Signal
    stands_for: Tensor
    """Shape (n,): for each row, the one that stands for it and its replicates."""
    rows: GraphRows


def geometry_of(
    Z: Features,
    column_weights: Tensor,
    row_shares: Tensor,
    n_rows: RowCount,
    order: Tensor,
    labels: Sequence[Label],
    kernels: Sequence[Diffusion],
) -> Geometry:
    """What these `kernels` need to know. `order` lists the rows at random, with padding last."""
    asked = [kernel.n_components or 0 for kernel in kernels if kernel.metric == "whitened"]
    rank = max([COMPONENTS, *asked])
    all_components = principal_components(Z, column_weights, row_shares, n_rows, rank)
    components = all_components.first(COMPONENTS)

    is_used = row_shares > 0
    stands_for = find_replicates(components.points(0.5), is_used, order[:ANCHORS])
    stands_for = with_equal_labels(stands_for, [label.values for label in labels])
    is_first = stands_for == torch.arange(n_rows.size, device=is_used.device)
    return Geometry(
        Z=Z,
        column_weights=column_weights,
        row_shares=row_shares,
        components=components,
        all_components=all_components,
        signal=signal_of(components, effective_rows(row_shares, stands_for)),
        stands_for=stands_for,
        rows=GraphRows(_small_classes_first(order, labels, n_rows), is_used & is_first, n_rows),
    )


def _small_classes_first(order: Tensor, labels: Sequence[Label], n_rows: RowCount) -> Tensor:
    """The `order`, changed so that the graphs hold all rows of the small classes.

    That matters only if the graphs cannot hold every row, and is done only if those rows are few.
    """
    if not labels or n_rows.size <= ANCHORS:
        return order
    is_small = in_small_classes(labels)
    goes_first = is_small & (n_rows.value > ANCHORS) & (is_small.sum() <= ANCHORS // 8)
    return order[(~goes_first[order]).byte().argsort(stable=True)]


def diffusion_factors(
    kernels: dict[int, Diffusion], geometry: Geometry, guide: Tensor | None, rank: int
) -> dict[int, Tensor]:
    """The factor of each kernel, of shape (rank, n), under the kernel's own key.

    With a `guide`, which holds coordinates from y, neighbours must be close in those too.
    """
    # Kernels that differ only in their metric are worked on as one stack.
    alike: dict[tuple[int, int | None], list[int]] = defaultdict(list)
    for key, kernel in kernels.items():
        alike[kernel.power, kernel.n_neighbors].append(key)

    factors: dict[int, Tensor] = {}
    for keys in alike.values():
        stack = _stack_of_factors([kernels[key] for key in keys], geometry, guide, rank)
        factors.update(zip(keys, stack.unbind(), strict=True))
    return factors


def _stack_of_factors(
    kernels: list[Diffusion], geometry: Geometry, guide: Tensor | None, rank: int
) -> Tensor:
    power = kernels[0].power
    n_neighbors = kernels[0].n_neighbors
    n_rows = geometry.rows.n_rows

    def from_graphs() -> Tensor:
        views = [_view(kernel, geometry) for kernel in kernels]
        if guide is not None:
            views = [torch.cat([unit(view), guide], dim=1) for view in views]
        return graph_factors(views, geometry.rows, n_neighbors, power, rank)

    def without_graphs() -> Tensor:
        T = few_rows_factor(geometry.components, n_rows.value, power, rank)
        return T.expand(len(kernels), -1, -1)

    has_few_rows = n_rows.at_most(FEWEST_ROWS - 1) if n_neighbors is None else False
    return either(has_few_rows, without_graphs, from_graphs)


def _view(kernel: Diffusion, geometry: Geometry) -> Tensor:
    """The rows as points, in the kernel's metric."""
    rows = geometry.rows
    if kernel.metric == "whitened":
        n_linked = rows.is_linked.sum()
        return whitened(geometry.all_components, geometry.signal, n_linked, kernel.n_components)
    if kernel.metric == "learned":
        return learned(
            geometry.Z,
            geometry.column_weights,
            geometry.row_shares,
            geometry.components,
            geometry.signal,
            rows.order,
            rows.is_linked,
        )
    return geometry.signal.points
