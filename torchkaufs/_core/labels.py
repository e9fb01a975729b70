"""One part of y as tensors: centred and scaled, whatever its units and the names of its classes."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .draws import uniform_at
from .moments import Moments
from .sampling import sample_rows
from .tensors import divide, upload

_QUANTILE_ROWS = 256
"""The central 96% of a column of numbers are measured on so many rows, drawn by weight."""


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


def with_complement(y: Tensor) -> Tensor:
    """A single column of zeros and ones as two one-hot classes. Any other gets a column of zeros.

    That column has no effect. It is there so that the shape does not depend on the values.
    """
    is_indicator = ((y == 0) | (y == 1) | ~y.isfinite()).all()
    return torch.cat([y, (1 - y) * is_indicator], dim=1)


def label_of(y: Tensor, row_weights: Tensor) -> Label:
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

    clipped = torch.where(are_classes, y, _clipped(y, row_weights * is_known))
    moments = Moments.of(clipped)
    centered = ((clipped - moments.mean) - moments.remainder).nan_to_num_(0, 0, 0)
    deviation = torch.where(are_classes, moments.deviation.norm(), moments.deviation)
    return Label(divide(centered, deviation), classes, is_known)


def _clipped(y: Tensor, row_weights: Tensor) -> Tensor:
    """Numbers, held within the width of their central 96% on either side of it."""
    sample = y
    if len(y) > _QUANTILE_ROWS:
        uniforms = uniform_at(torch.arange(len(y), device=y.device))
        rows, row_weights = sample_rows(row_weights, uniforms, _QUANTILE_ROWS)
        sample = y[rows]
    ordered, order = sample.sort(dim=0)  # NaN comes last
    weights = (row_weights / row_weights.amax())[order] * ~ordered.isnan()
    up_to = weights.cumsum(dim=0)  # the weight of each value and all lower ones
    total = up_to[-1]

    # Each end loses the values that together weigh at most a fiftieth.
    n_under_low = (50 * up_to <= total).sum(dim=0, keepdim=True)
    n_under_high = (50 * (total - up_to) > total).sum(dim=0, keepdim=True)
    low = ordered.gather(0, n_under_low.clamp_max(len(ordered) - 1))
    high = ordered.gather(0, n_under_high)
    clipped = y.clamp(low - (high - low), high + (high - low))
    return torch.where(high > low, clipped, y)


def is_labelled(labels: Sequence[Label]) -> Tensor:
    """Whether anything is known of each row."""
    return torch.stack([label.is_known for label in labels]).any(dim=0)
