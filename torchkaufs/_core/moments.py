"""The mean, the standard deviation and the range of each column."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .tensors import to_host, upload

_ROUNDING = 4 * torch.finfo(torch.float64).eps
"""A deviation under this share of the mean is rounding, as between 0.1 + 0.2 and 0.3."""


class Extent(NamedTuple):
    """The number and the range of the finite cells of each column, as `Moments` has them."""

    observed: Tensor
    low: Tensor
    high: Tensor

    @classmethod
    def of(cls, X: Tensor) -> "Extent":
        return cls(_finite_as_one(X).sum(dim=0), *_finite_range(X))


class Moments(NamedTuple):
    """Statistics of the finite cells of each column. Every field has shape (d,).

    A column with no such cell has mean 0 and deviation 0, and its range is from ∞ to −∞.
    """

    observed: Tensor
    """The number of finite cells, as a float."""
    mean: Tensor
    remainder: Tensor
    """What rounding took off the mean. It matters for float32 columns far from 0."""
    deviation: Tensor
    """0 for a column that is constant up to rounding."""
    low: Tensor
    high: Tensor

    @classmethod
    def of(cls, X: Tensor, may_have_missing: bool = True) -> "Moments":
        """The moments of a matrix of shape (n, d), in its own dtype."""
        if may_have_missing:
            is_finite = _finite_as_one(X)
            observed = is_finite.sum(dim=0)
            low, high = _finite_range(X)
        else:
            low = X.amin(dim=0)
            high = X.amax(dim=0)
            observed = torch.full_like(low, len(X))

        # Measure the cells from the point of their range that is nearest to 0, which loses no
        # digits, and in units of their largest distance from it, so that no square overflows.
        origin = low.clamp_min(0).minimum(high).nan_to_num(0, 0, 0)
        unit = (high - origin).maximum(origin - low).clamp_min(torch.finfo(X.dtype).tiny)
        offsets = (X - origin).div_(unit)
        if may_have_missing:
            offsets.nan_to_num_(0, 0, 0)

        divisor = observed.clamp_min(1)
        mean_offset = offsets.sum(dim=0) / divisor
        offsets.sub_(mean_offset)
        if may_have_missing:
            offsets.mul_(is_finite)
        deviation = (offsets.pow_(2).sum(dim=0) / divisor).sqrt() * unit

        shift = mean_offset * unit
        mean = origin + shift
        remainder = (origin - mean) + shift
        return cls(observed, mean, remainder, without_rounding(deviation, mean), low, high)

    @classmethod
    def side_by_side(cls, parts: Sequence["Moments"]) -> "Moments":
        """The moments of a matrix, from those of its blocks of columns."""
        if len(parts) == 1:
            return parts[0]
        return cls(*torch.cat([torch.stack(part) for part in parts], dim=1).unbind())

    def merged(self, other: "Moments") -> "Moments":
        """The moments of both sets of rows, by the update of Chan, Golub and LeVeque (1979).

        Both must be `on_host`, where the remainder is 0.
        """
        observed = self.observed + other.observed
        our_share = self.observed / observed.clamp_min(1)
        their_share = other.observed / observed.clamp_min(1)
        difference = other.mean - self.mean
        mean = self.mean + their_share * difference

        # The variance is that within the two sets plus that between them. `hypot` cannot overflow.
        within = torch.hypot(
            our_share.sqrt() * self.deviation, their_share.sqrt() * other.deviation
        )
        between = (our_share * their_share).sqrt() * difference
        return self._replace(
            observed=observed,
            mean=mean,
            deviation=without_rounding(torch.hypot(within, between), mean),
            low=self.low.minimum(other.low),
            high=self.high.maximum(other.high),
        )

    def on_host(self) -> "Moments":
        """In float64 on the CPU, where the mean takes up its remainder."""
        moments = Moments(*to_host(torch.stack(self)))
        mean = moments.mean + moments.remainder
        return moments._replace(mean=mean, remainder=torch.zeros_like(mean))

    def rounded(self, dtype: torch.dtype, device: torch.device) -> "Moments":
        """The reverse of `on_host`."""
        remainder = self.mean - self.mean.to(dtype)
        fields = torch.stack(self._replace(remainder=remainder))
        return Moments(*upload(fields, device, dtype))

    def of_columns(self, columns: slice | Tensor) -> "Moments":
        return Moments(*(field[columns] for field in self))

    def where(self, mask: Tensor, other: "Moments") -> "Moments":
        """These moments for the columns in `mask`, and the `other` ones for the rest."""
        return Moments(*torch.where(mask, torch.stack(self), torch.stack(other)).unbind())


def _finite_as_one(X: Tensor) -> Tensor:
    """Ones and zeros as floats: on a CPU, arithmetic is much quicker than a boolean mask."""
    zeros = X * 0  # 0 for a finite cell, and otherwise NaN
    return zeros.nan_to_num_(-1).add_(1)


def _finite_range(X: Tensor) -> tuple[Tensor, Tensor]:
    low = X.nan_to_num(torch.inf, torch.inf, torch.inf).amin(dim=0)
    high = X.nan_to_num(-torch.inf, -torch.inf, -torch.inf).amax(dim=0)
    return low, high


def without_rounding(deviation: Tensor, mean: Tensor) -> Tensor:
    """The `deviation`, or 0 where rounding alone could have made it."""
    return deviation.masked_fill(deviation <= _ROUNDING * mean.abs(), 0)
