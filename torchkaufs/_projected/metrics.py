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

_FEWEST_EFFECTIVE = 1.5
"""The least bound on the effective number of columns. That number is never under 1, so with a bound
of 1 the rounds would go on even when one column has nearly all the weight."""

_COMPONENT_SCALE = 2
"""In the learned metric, the components are multiplied by this and by the root of the signal's
share. They count as much as the columns if a quarter of the variance is signal."""

_SMOOTHNESS_POWER = 3
"""A round multiplies each weight by this power of the column's smoothness, so a column that is half
as smooth falls behind by a factor of 8. A higher power narrows the metric in fewer rounds."""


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
    # The rounds stop at √d / 2 effective columns, so wider data keeps a broader metric. The bound
    # is at most half of the chosen columns, which leaves the rounds room to turn some down.
    n_weighted = column_weights.sign().sum()  # d, less the columns of weight 0
    fewest = (n_weighted.sqrt() / 2).clamp(_FEWEST_EFFECTIVE, _LEARNING_COLUMNS / 2)
    weights = _learned_weights(columns[sample], is_used[sample], start, fewest)

    # The components count by how much of the data they explain. Where that is much, the columns
    # alone would only be a narrower view of the same thing.
    scaled_components = signal.points * (_COMPONENT_SCALE * signal.share.sqrt())
    scaled_columns = unit(columns * weights.sqrt())
    return torch.cat([scaled_components, scaled_columns], dim=1)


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
        proposal = weights * smoothness**_SMOOTHNESS_POWER
        proposal = (proposal / proposal.amax()).maximum(floor)
        is_broad = weights.sum().square() > fewest * weights.dot(weights)
        weights = torch.where(is_broad, proposal, weights)
    return weights


def _variances(columns: Tensor, shares: Tensor) -> Tensor:
    return shares @ (columns - shares @ columns).square()
