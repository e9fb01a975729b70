"""One part of y as tensors: centred and scaled, whatever its units and the names of its classes."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .draws import random_rows
from .moments import Moments
from .sampling import UNLABELLED
from .tensors import divide, upload

_QUANTILE_ROWS = 256
"""The central 96% of a column of numbers are measured on so many random rows."""


class Label(NamedTuple):
    """One part of y: a column of classes, or a matrix of numbers."""

    values: Tensor
    """Shape (n, c): centred, and 0 where unknown. Each column of numbers has variance 1, and so
    have the classes together."""
    classes: Tensor
    """Shape (n, c): one-hot, or all 0 for numbers."""
    is_known: Tensor
    """Shape (n,)."""

    def to(self, dtype: torch.dtype, device: torch.device) -> "Label":
        values = upload(self.values, device, dtype)
        classes = upload(self.classes, device, dtype)
        return Label(values, classes, upload(self.is_known, device))


def is_one_hot(y: Tensor, is_known: Tensor) -> Tensor:
    """Whether y has several columns, and each known row has a single 1 among zeros."""
    is_class = ((y == 0) | (y == 1)).all(dim=1) & (y.sum(dim=1) == 1)
    return (is_class | ~is_known).all() & (y.shape[1] > 1)


def strata_of(y: Tensor, is_used: Tensor) -> Tensor:
    """For the sampler, each row's class; 0 for numbers; or `UNLABELLED`."""
    is_known = y.isfinite().any(dim=1) & is_used
    strata = torch.where(is_one_hot(y, is_known), y.argmax(dim=1), 0)
    return strata.masked_fill(~is_known, UNLABELLED)


def label_of(y: Tensor) -> Label:
    """From one-hot classes or numbers, of shape (n, c), in which NaN is unknown.

    It works in the dtype of y: a timestamp must be centred before it is rounded to float32.
    """
    y = y.nan_to_num(torch.nan, torch.nan, torch.nan)
    is_known = ~y.isnan().all(dim=1)
    are_classes = is_one_hot(y, is_known)
    classes = ((y == 1) & are_classes).to(y.dtype)

    # Put the classes in the order in which they first occur, so that their names do not matter.
    order = classes.argmax(dim=0).argsort(stable=True)
    y = y[:, order]
    classes = classes[:, order]

    clipped = torch.where(are_classes, y, _clipped(y, is_known))
    moments = Moments.of(clipped)
    centered = ((clipped - moments.mean) - moments.remainder).nan_to_num_(0, 0, 0)
    deviation = torch.where(are_classes, moments.deviation.norm(), moments.deviation)
    return Label(divide(centered, deviation), classes, is_known)


def _clipped(y: Tensor, is_known: Tensor) -> Tensor:
    """Numbers, held within the width of their central 96% on either side of it."""
    ordered = y[random_rows(is_known, _QUANTILE_ROWS)].sort(dim=0).values  # NaN comes last
    n_known = (~ordered.isnan()).sum(dim=0, keepdim=True)
    n_trimmed = n_known // 50
    low = ordered.gather(0, n_trimmed)
    high = ordered.gather(0, (n_known - 1 - n_trimmed).relu())
    clipped = y.clamp(low - (high - low), high + (high - low))
    return torch.where(high > low, clipped, y)


def is_labelled(labels: Sequence[Label]) -> Tensor:
    """Whether anything is known of each row."""
    return torch.stack([label.is_known for label in labels]).any(dim=0)
