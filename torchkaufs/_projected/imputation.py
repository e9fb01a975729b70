"""Missing cells under confounders: each stands at what the confounders predict for it.

At its column's mean, a missing cell would lack the effect of its batch. Regressing the batch out
would then put that effect into it, with the opposite sign.
"""

import torch
from torch import Tensor

from .._core.features import DenseFeatures, Features
from .._core.repeats import DistinctRows
from .scaling import confounder_basis, unweighted

_ITERATIONS = 12
"""Each multiplies the error by the share of a batch's cells that are missing."""


class ImputedFeatures(Features):
    """`base`, in which the missing cells are 0, with a regression's estimate in their place."""

    def __init__(
        self, base: Features, is_missing: Features, design: Tensor, coefficients: Tensor
    ) -> None:
        self.base = base
        self.is_missing = is_missing  # of zeros and ones
        self.design = design  # (n, b)
        self.coefficients = DenseFeatures(coefficients)  # (b, d)
        self.shape = base.shape
        self.dtype = base.dtype
        self.device = base.device
        self.shards = base.shards

    def read(self, columns: slice | Tensor) -> Tensor:
        estimate = self.design @ self.coefficients.read(columns)
        return self.base.read(columns) + self.is_missing.read(columns) * estimate

    def rows(self, indices: Tensor) -> Features:
        return ImputedFeatures(
            self.base.rows(indices),
            self.is_missing.rows(indices),
            self.design[indices],
            self.coefficients.values,
        )


def imputed(
    features: Features, rows: DistinctRows, row_shares: Tensor, confounders: Tensor
) -> Features:
    """The squashed `features`, with each missing cell regressed on the `confounders`.

    Every column has its own known rows. So instead of d regressions, one regression on all rows
    alternates with filling in its estimates (Healy and Westmacott 1956).
    """
    if (rows.moments.observed == rows.X.shape[0]).all():
        return features
    is_missing = rows.X.map(_is_missing, dtype=features.dtype, device=features.device)
    roots = row_shares.sqrt()[:, None]
    basis = torch.cat([roots, confounder_basis(confounders, row_shares)], dim=1)  # orthonormal
    design = unweighted(basis, row_shares)  # (n, b)
    projection = (basis * roots).T  # (b, n): from a column to its coefficients

    coefficients = features.premultiplied(projection)  # (b, d)
    for span, mask in is_missing.blocks():
        of_known = coefficients[:, span].clone()
        for _ in range(_ITERATIONS):
            estimates = mask * (design @ coefficients[:, span])
            coefficients[:, span] = of_known + projection @ estimates
    return ImputedFeatures(features, is_missing, design, coefficients)


def _is_missing(cells: Tensor) -> Tensor:
    return cells.isnan().to(cells.dtype)
