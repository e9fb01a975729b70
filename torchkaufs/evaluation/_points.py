"""The rows as the default method sees them, with every row counting once."""

import torch
from torch import Tensor

from .._core.features import Features
from .._core.indicators import JoinedFeatures
from .._core.repeats import distinct_rows
from .._core.tracing import RowCount
from .._input.stored import StoredFeatures
from .._projected.components import principal_components
from .._projected.scaling import Standardized, squashed, standardize


def standardized(
    X: StoredFeatures,
    is_included: Tensor,
    dtype: torch.dtype,
    device: torch.device,
    indicators: Features | None = None,
) -> Standardized:
    """The default's scaling of the columns that are included, followed by any `indicators`."""
    narrow = X.narrowed(dtype)
    ones = torch.ones(X.shape[0], dtype=dtype, device=X.device)
    row_numbers = torch.arange(X.shape[0], dtype=torch.float64, device="cpu")[:, None]
    rows = distinct_rows(narrow, [], ones, identities=row_numbers, may_wait=True)
    features = squashed(rows, dtype, device, is_included)
    if indicators is not None:
        features = JoinedFeatures(features, indicators)
    return standardize(features, _equal_shares(features))


def points_of(Z: Features, column_weights: Tensor) -> Tensor:
    """The rows in the principal components of Z, at their distances there."""
    count = RowCount.exactly(Z.shape[0], Z.device)
    return principal_components(Z, column_weights, _equal_shares(Z), count).points(0.5)


def _equal_shares(Z: Features) -> Tensor:
    return torch.full((Z.shape[0],), 1 / Z.shape[0], dtype=Z.dtype, device=Z.device)
