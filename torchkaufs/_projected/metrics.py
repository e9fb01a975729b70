"""The whitened and the learned metric. Each places the rows as points, for a neighbour graph.

The third metric, the Euclidean one, is `Signal.points` itself.
"""

import torch
from torch import Tensor

from .._core.features import Features
from .._core.tensors import unit
from .components import Components, Signal
from .graph import at_most_half, barriers, dense_graph
from .scaling import unweighted

_MOST_WHITENED = 20
"""Whitening makes each component count as much as the first, which later ones do not deserve."""

_LEARNING_COLUMNS = 96
_LEARNING_ROWS = 256
_LEARNING_ROUNDS = 4
_LEARNING_NEIGHBORS = 12
"""The size of the learned metric's problem. It is about the least with which the metric finds
Madelon's 20 features among 480 others."""

_NORMAL_WEIGHT = 0.4
"""The weight of a normal column. No column starts higher in the learned metric, or noise with two
values, which has weight 1, would lead it."""


def whitened(components: Components, signal: Signal, n_rows: Tensor, count: int | None) -> Tensor:
    """Components of equal variance, so that one strong factor, such as lighting, cannot rule.

    It takes the `count` that the caller asked for, or else a few of those above the noise.
    """
    if count is not None:
        return components.z_scores[:, :count]
    mask = signal.mask[:_MOST_WHITENED]
    is_early = torch.arange(len(mask), device=mask.device) < at_most_half(_MOST_WHITENED, n_rows)
    return components.z_scores[:, : len(mask)] * (mask * is_early)


def learned(
    Z: Features,
    column_weights: Tensor,
    row_shares: Tensor,
    components: Components,
    signal: Signal,
    random_order: Tensor,
    is_used: Tensor,
) -> Tensor:
    """The columns that the components explain best, under learned weights, beside the components.

    The weights are learned on those of the first rows in `random_order` that are used.
    """
    explained = Z.times(components.vectors.T).squared_lengths(signal.mask)  # (d,)
    chosen = (explained * column_weights).topk(min(_LEARNING_COLUMNS, len(explained))).indices
    columns = unweighted(Z.take(chosen), row_shares)  # (n, 96)

    sample = random_order[:_LEARNING_ROWS]
    start = column_weights[chosen].clamp_max(_NORMAL_WEIGHT)
    fewest = (column_weights.sign().sum().sqrt() / 2).clamp(1.5, _LEARNING_COLUMNS / 2)
    weights = _learned_weights(columns[sample], is_used[sample], start, fewest)

    # The components count by how much of the data they explain. Where that is much, the columns
    # alone would only be a narrower view of the same thing.
    return torch.cat(
        [signal.points * (2 * signal.share.sqrt()), unit(columns * weights.sqrt())], dim=1
    )


def _learned_weights(columns: Tensor, is_used: Tensor, weights: Tensor, fewest: Tensor) -> Tensor:
    """Each round builds a graph under the present weights, and turns down what is rough on it.

    A column's smoothness is the share of its variance that two steps on the graph leave. Nuisance
    features have little. The rounds stop once the effective number of columns, (Σw)² / Σw², is
    under `fewest`. That bound does not involve k, so one kernel serves every k.
    """
    n_used = is_used.sum()
    shares = is_used.to(columns.dtype) / n_used.clamp_min(1)
    never_linked = barriers(is_used, columns.dtype)
    n_neighbors = at_most_half(_LEARNING_NEIGHBORS, n_used)
    variances = _variances(columns, shares).clamp_min(1e-12)
    floor = 1e-9 * weights.sign()  # denormal numbers are slow

    for _ in range(_LEARNING_ROUNDS):
        G = dense_graph(
            columns * weights @ columns.T, never_linked, n_neighbors, _LEARNING_NEIGHBORS
        )
        smoothness = (_variances(G @ (G @ columns), shares) / variances).clamp_min(1e-3)
        proposal = weights * smoothness**3
        proposal = (proposal / proposal.amax()).maximum(floor)
        is_broad = weights.sum().square() > fewest * weights.dot(weights)
        weights = torch.where(is_broad, proposal, weights)
    return weights


def _variances(columns: Tensor, shares: Tensor) -> Tensor:
    return shares @ (columns - shares @ columns).square()
