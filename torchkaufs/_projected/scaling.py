"""The features: tanh(z / 2) of the z-scores, standardised again, and a weight for each column.

A z-score makes a rare feature loud. The tanh bounds it, and a weight of mean(|z|)⁴ then turns it
down: that is about 0.4 for a normal column, 1 for a balanced binary one, and near 0 for a column
that few rows use. Neither depends on units, offsets or signs.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.features import Features, ProjectedFeatures
from .._core.inliers import clipping, labels_explain, only_between
from .._core.repeats import DistinctRows
from .._core.spectral import orthonormal
from .._core.tensors import divide, upload
from .._core.tracing import is_surely_false

_SENTINEL_DISTANCE = 100
"""The lowest or highest value of a column is a sentinel, a code for "no value" such as −9999, if it
lies this many times the range of the inliers beyond them."""

_LEAST_DEVIATION = 1e-4
"""After the tanh, a column with a smaller deviation is constant up to rounding."""

LEAST_UNEXPLAINED = 1e-4
"""With less of its variance left, the confounders explain a column up to rounding."""


class Standardized(NamedTuple):
    Z: Features
    column_weights: Tensor
    """For the columns of all processes. A constant column has 0."""


def squashed(
    rows: DistinctRows,
    dtype: torch.dtype,
    device: torch.device,
    is_included: Tensor | None = None,
) -> Features:
    """tanh(z / 2) for the z-score z of each cell, in `dtype` and on `device`.

    The mean and the deviation are those of the column with its outliers clipped. A missing cell and
    a sentinel become 0, which is the mean; so does every column that is not included.
    """
    X = rows.X
    whole = rows.moments
    inliers = rows.inliers

    # A 0 is never a sentinel: it is what most cells of a sparse column hold.
    distance = _SENTINEL_DISTANCE * (inliers.high - inliers.low)
    low_is_sentinel = (whole.low < inliers.low - distance) & (whole.low != 0)
    high_is_sentinel = (whole.high > inliers.high + distance) & (whole.high != 0)
    low = torch.where(low_is_sentinel, whole.low, -torch.inf)
    high = torch.where(high_is_sentinel, whole.high, torch.inf)
    has_sentinel = low_is_sentinel | high_is_sentinel

    if not is_surely_false(has_sentinel):
        if rows.labels:
            is_marker = labels_explain(
                X, inliers.low - distance, inliers.high + distance, rows.labels
            )
            low = low.masked_fill(is_marker, -torch.inf)
            high = high.masked_fill(is_marker, torch.inf)
            has_sentinel = has_sentinel & ~is_marker
        X = X.map(only_between, low, high)

    # A sentinel is missing and not clipped, so its column is scaled by the inliers alone.
    clipped = clipping(inliers.where(has_sentinel, whole), inliers)
    factor = divide(torch.full_like(clipped.deviation, 0.5), clipped.deviation)
    if is_included is not None:
        factor = factor * upload(is_included, factor.device)
    offset = -clipped.remainder * factor
    return X.map(
        _squash, clipped.mean, factor, offset, dtype=dtype, device=device
    ).held_if_affordable()


def _squash(cells: Tensor, mean: Tensor, factor: Tensor, offset: Tensor) -> Tensor:
    halves = torch.addcmul(offset, cells - mean, factor)
    return halves.nan_to_num_(0, 0, 0).tanh_()


def standardize(
    features: Features, row_shares: Tensor, confounders: Tensor | None = None
) -> Standardized:
    """Z and the weights of its columns, from the `squashed` features.

    With `confounders`, of shape (n, b), Z is what they leave of each column, and each weight is
    multiplied by the share of the variance that this is.
    """
    moments = features.weighted_moments(row_shares)
    varies = moments.variance > _LEAST_DEVIATION**2
    scale = torch.where(varies, moments.variance.rsqrt(), 0)
    column_weights = features.shards.whole((moments.mean_distance * scale) ** 4)

    # The roots of the shares have length 1, and are the direction that centring removes.
    roots = row_shares.sqrt()[:, None]
    Z = ProjectedFeatures(features, basis=roots, column_scale=scale, row_scale=roots)
    if confounders is None:
        return Standardized(Z, column_weights)

    basis = confounder_basis(confounders, row_shares)
    unexplained = 1 - Z.times(basis.T).squared_lengths()
    unexplained = unexplained.masked_fill(unexplained <= LEAST_UNEXPLAINED, 0)
    rescale = torch.where(unexplained > 0, unexplained.rsqrt(), 0)
    adjusted = ProjectedFeatures(Z, basis, Z.shards.part(rescale))
    return Standardized(adjusted, column_weights * unexplained)


def weighted(values: Tensor, row_shares: Tensor) -> Tensor:
    """Vectors of shape (..., r, n), put on the footing of Z.

    Each is centred, and its entries are multiplied by the roots of the shares. Each matrix of r
    vectors then gets a sum of squares of 1, so that as the factor of a kernel it gives trace 1.
    """
    centered = values - (values @ row_shares)[..., None]
    scaled = centered * row_shares.sqrt()
    return scaled / torch.linalg.matrix_norm(scaled, keepdim=True).clamp_min(1e-30)


def unweighted(columns: Tensor, row_shares: Tensor) -> Tensor:
    """Columns like those of Z, of shape (n, m), as plain z-scores. A row with no share gets 0."""
    inverse_roots = torch.where(row_shares > 0, row_shares.clamp_min(1e-15).rsqrt(), 0)
    return columns * inverse_roots[:, None]


def confounder_basis(confounders: Tensor, row_shares: Tensor) -> Tensor:
    """Orthonormal columns on the footing of Z, with the span of the `confounders`."""
    return orthonormal(orthonormal(weighted(confounders.T, row_shares).T))


def shares_of(row_weights: Tensor) -> Tensor:
    """The weights over their sum. If all are 0, they stay so."""
    return row_weights / row_weights.sum().clamp_min(1e-30)
