"""The principal components: the rows as points of few dimensions.

Neighbours are cheap to find among these points, and noise does not shape them.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.features import Features
from .._core.spectral import Symmetric, leading_eigenpairs
from .._core.tensors import unit
from .._core.tracing import RowCount
from .scaling import unweighted

COMPONENTS = 48
"""Few data sets have more above the noise."""

_POWER_ITERATIONS = 3
"""With fewer, a component just above the noise is missed."""

_LEAST_VARIANCE = 1.5
"""Of a component that is signal, in variances of a typical column. With many rows the edge of the
noise falls to 1, and any column with a little more weight than the others would pass it."""

_EVEN_WEIGHTS = 0.7
"""The effective share of the columns, (Σw)² / (d Σw²), from which `tempered` leaves the weights
alone. Dense tables have about this or more, and words and counts far less."""


class Components(NamedTuple):
    """Of the matrix Z diag(w) Zᵀ, for weights w of the columns."""

    variances: Tensor
    """Shape (r,), descending."""
    vectors: Tensor
    """Shape (n, r): orthonormal, and on the footing of Z."""
    z_scores: Tensor
    """Shape (n, r): the same as coordinates of the rows, each with variance 1."""
    total_variance: Tensor
    """Σw, that of all columns together."""
    column_variance: Tensor
    """Σw² / Σw, that of a typical column."""

    def points(self, power: float) -> Tensor:
        """The rows, with each coordinate times this power of its variance. ½ keeps distances."""
        return self.z_scores * self.variances**power

    def first(self, count: int) -> "Components":
        return self._replace(
            variances=self.variances[:count],
            vectors=self.vectors[:, :count],
            z_scores=self.z_scores[:, :count],
        )


class Signal(NamedTuple):
    """The components that stand above the noise."""

    mask: Tensor
    """Shape (r,): 1 for those, and 0 for the others."""
    points: Tensor
    """Shape (n, r): each times the root of its singular value, with a sum of squares of 1."""
    share: Tensor
    """Of the total variance, how much they have beyond the noise."""


def tempered(column_weights: Tensor) -> Tensor:
    """The weights of the columns in the components.

    Where nearly all columns are rare, a few common ones would hold all the weight. The weights are
    then raised to a power under 1, as low as ½.
    """
    effective_count = column_weights.sum().square() / (column_weights.square().sum() + 1e-30)
    effective_share = effective_count / column_weights.count_nonzero().clamp_min(1)
    return column_weights ** (effective_share / _EVEN_WEIGHTS).clamp(0.5, 1)


def principal_components(
    Z: Features, column_weights: Tensor, row_shares: Tensor, count: RowCount, rank: int = COMPONENTS
) -> Components:
    gram = Symmetric(
        times=lambda V: Z.gram_times(V, column_weights),
        corner=lambda n_rows: Z.gram(Z.shards.part(column_weights), n_rows),
        n_rows=count,
    )
    variances, vectors = leading_eigenpairs(gram, rank, _POWER_ITERATIONS, row_shares)
    vectors = vectors * variances.sign()  # a direction without variance is arbitrary
    total_variance = column_weights.sum()
    return Components(
        variances=variances,
        vectors=vectors,
        z_scores=unweighted(vectors, row_shares),
        total_variance=total_variance,
        column_variance=column_weights.square().sum() / total_variance.clamp_min(1e-30),
    )


def signal_of(components: Components, effective_rows: Tensor) -> Signal:
    """The first component, and those above the largest that noise would give.

    For n rows of d independent columns with variance σ², that largest is σ²(√(d / n) + 1)²
    (Marchenko and Pastur 1967). Here σ² is the variance of a typical column, and dσ² the total.
    """
    variances = components.variances
    total = components.total_variance
    typical = components.column_variance
    edge = ((total / effective_rows).sqrt() + typical.sqrt()).square()

    # A second component just under the edge may be signal too. But if it is hardly more than one
    # column, the graphs would follow that column, whatever it holds.
    position = torch.arange(len(variances), device=variances.device)
    threshold = torch.where(position == 1, edge.minimum(2 * typical), edge)
    threshold = threshold.maximum(_LEAST_VARIANCE * typical)
    mask = ((variances > threshold) | (position == 0)).to(variances.dtype)
    return Signal(
        mask=mask,
        points=unit(components.points(0.25) * mask),
        share=(variances - edge).relu().sum() / total.clamp_min(1e-30),
    )
