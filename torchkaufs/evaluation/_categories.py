"""Categorical columns in the tools that judge a selection: their coding and their names."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.tensors import to_numpy, upload
from .._input.containers.frames import Frame
from .._input.levels import pooled_levels
from .._input.stored import StoredFeatures


def one_hot(cells: Tensor, n_train: int) -> Tensor:
    """A column for each level that the first `n_train` cells have, in their dtype.

    The levels are those of a fit: missing is one, and the rare ones are pooled. A later cell that
    training did not have is rare too. If training had no rare level, its row is all zeros.
    """
    # Infinity stands for every missing cell, since it equals itself and NaN does not.
    values = to_numpy(cells.nan_to_num(torch.inf, torch.inf, torch.inf))
    training = values[:n_train]
    codes, is_rare = pooled_levels(training, np.ones(n_train))
    known, first_rows = np.unique(training, return_index=True)
    places = known.searchsorted(values).clip(max=len(known) - 1)
    code_of_rare = codes[is_rare][0] if is_rare.any() else -1
    all_codes = np.where(known[places] == values, codes[first_rows][places], code_of_rare)
    return upload(all_codes[:, None] == np.arange(codes.max() + 1), cells.device, cells.dtype)


def level_name(X: Any, source: StoredFeatures, row: int, column: int) -> str | None:
    """A cell of a categorical column, as the caller wrote it; None if it is missing.

    `source` is X as numbers.
    """
    number = source.rows(np.array([row])).read(slice(column, column + 1)).item()
    if not np.isfinite(number):
        return None
    frame = Frame.of(X)
    if frame:
        cell = frame.table.item(row, column)
    else:
        cell = X[row][column] if isinstance(X, np.ndarray | list | tuple) else number
    return str(cell).removesuffix(".0") if isinstance(cell, float | np.floating) else str(cell)
