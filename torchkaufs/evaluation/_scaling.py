"""From some columns of a fold's rows to the matrix that a model sees."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._core.features import DenseFeatures
from .._core.inliers import clipping, find_inliers
from .._core.tensors import divide, upload
from .._input.stored import StoredFeatures
from ._categories import one_hot

LARGEST_Z_SCORE = 8
"""Normal data never gets so far. Without a limit, one outlier would rule a model, and so would a
pixel that is almost never lit in the training rows."""


def scaled_columns(
    table: StoredFeatures, columns: np.ndarray, n_train: int, categorical: Sequence[int] = ()
) -> Tensor:
    """The z-scores of some `columns`, by the first `n_train` rows of `table` alone.

    Every model of this package's scores gets its input from here. The mean and the deviation are
    those of the column with its outliers clipped. A missing cell is 0, and so is all of a column
    that is constant in training.

    Those that are `categorical` come last, as their centred indicators. These have a variance of 1
    together, so that the column counts as much as a numeric one.

    Returns
    -------
    Tensor of shape (n_train + n_test, width), in float32
    """
    values = table.read(torch.tensor(columns, device="cpu"))
    has_levels = upload(np.isin(columns, categorical), values.device)
    if not has_levels.any():
        return _z_scores(values, n_train)
    coded = [_centred_levels(cells, n_train) for cells in values[:, has_levels].T]
    numeric = [] if has_levels.all() else [_z_scores(values[:, ~has_levels], n_train)]
    return torch.cat(numeric + coded, dim=1)


def _centred_levels(cells: Tensor, n_train: int) -> Tensor:
    indicators = one_hot(cells, n_train)
    shares = indicators[:n_train].mean(dim=0)
    # A level that training did not have stands at the mean, as a missing number does.
    centred = (indicators - shares) * indicators.any(dim=1, keepdim=True)
    Z = divide(centred, (shares * (1 - shares)).sum().sqrt())
    return Z.clamp_(-LARGEST_Z_SCORE, LARGEST_Z_SCORE).float()


def _z_scores(values: Tensor, n_train: int) -> Tensor:
    training = DenseFeatures(values[:n_train])
    moments = training.moments()
    clipped = clipping(moments, find_inliers(training, moments))

    centred = values - clipped.mean - clipped.remainder
    Z = divide(centred, clipped.deviation).nan_to_num_(0, 0, 0)
    return Z.clamp_(-LARGEST_Z_SCORE, LARGEST_Z_SCORE).float()
