"""Which rows are of one kind to the sampler, which reserves places for every kind.

Rows are of one kind if y is 0 in the same columns. For one-hot y, the kinds are the classes. The
same rule keeps the rare 1 of an indicator, and the rare claim among zeros. It looks at each row by
itself, so a stream gets the same kinds as a matrix.
"""

import torch
from torch import Tensor

from .draws import hashed
from .features import DenseFeatures
from .sampling import UNLABELLED


def strata_of(y: Tensor, is_used: Tensor) -> Tensor:
    """For each row of y, a number from 0 for its kind, or `UNLABELLED`."""
    is_known = y.isfinite().any(dim=1) & is_used
    return zero_patterns(y).masked_fill(~is_known, UNLABELLED)


def zero_patterns(y: Tensor, first_column: int = 0) -> Tensor:
    """For each row, the sum of a random integer for each of its known cells that is not 0.

    If y has several parts, number their columns in one run and add the results.
    """
    columns = torch.arange(first_column, first_column + y.shape[1], device=y.device)
    return DenseFeatures(y).row_sums(_where_not_zero, hashed(columns))


def _where_not_zero(cells: Tensor, integers: Tensor) -> Tensor:
    return (cells.nan_to_num(0, 0, 0) != 0) * integers
