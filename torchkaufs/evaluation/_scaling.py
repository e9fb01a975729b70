"""From some columns of a fold's rows to the matrix that a model sees."""

import numpy as np
import torch
from torch import Tensor

from .._core.features import DenseFeatures
from .._core.inliers import clipping, find_inliers
from .._core.tensors import divide
from .._input.stored import StoredFeatures

LARGEST_Z_SCORE = 8
"""Normal data never gets so far. Without a limit, one outlier would rule a model, and so would a
pixel that is almost never lit in the training rows."""


def scaled_columns(table: StoredFeatures, columns: np.ndarray, n_train: int) -> Tensor:
    """The z-scores of some `columns`, by the first `n_train` rows of `table` alone.

    Every model of this package's scores gets its input from here. The mean and the deviation are
    those of the column with its outliers clipped. A missing cell is 0, and so is all of a column
    that is constant in training.

    Returns
    -------
    Tensor of shape (n_train + n_test, len(columns)), in float32
    """
    values = table.read(torch.tensor(columns, device="cpu"))
    training = DenseFeatures(values[:n_train])
    moments = training.moments()
    clipped = clipping(moments, find_inliers(training, moments))

    centred = values - clipped.mean - clipped.remainder
    Z = divide(centred, clipped.deviation).nan_to_num_(0, 0, 0)
    return Z.clamp_(-LARGEST_Z_SCORE, LARGEST_Z_SCORE).float()
