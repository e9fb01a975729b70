"""Earlier picks, which stay unless another column adds a `margin` more.

Two batches of the same data have many selections that are about as good, so without this most picks
would change from one to the next. An earlier pick is favoured in three ways:

- The gains of all other columns are divided by 1 + margin.
- It is always among the candidates of a stage, where it counts as if the updates had given it the
  highest membership (see `stage`).
- Its alignment has to exceed that of noise by less (see `residual`). It was named beforehand, so
  it is not the luckiest of many columns.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .update import clamped

DEFAULT_MARGIN = 0.5
"""With it, few picks change between two batches, and a clearly better column still gets in."""

_MOST_MARGIN = 1e6
"""A larger one would round the other columns' gains to 0, and so lose their order."""

_MOST_FOR_NOISE = 1.0
"""An earlier pick that may be noise gets at most this margin, however large the caller's is."""


class Previous(NamedTuple):
    """What the caller says of an earlier selection."""

    indices: Tensor
    """Any that is no column counts for nothing."""
    margin: Tensor | float

    def mask(self, d: int) -> Tensor:
        """Which of the d columns are favoured. With a margin of 0, none is."""
        indices = self.indices.long()
        slots = torch.where((indices >= 0) & (indices < d), indices, d)  # slot d is thrown away
        is_earlier = slots.new_zeros(d + 1).scatter(0, slots, torch.ones_like(slots))[:d] > 0
        return is_earlier & (self.margin > 0)


class Favor(NamedTuple):
    """What that means for some columns."""

    is_favored: Tensor
    factors: Tensor
    """For the gains: (1 + the column's own margin) / (1 + margin). That is 1 for an earlier pick,
    less if it may be noise, and 1 / (1 + margin) for any other column."""
    leniency: Tensor
    """The factor by which the lower bar has raised each column's relevance."""

    @classmethod
    def of(
        cls, is_favored: Tensor, margin: Tensor | float, is_informative: Tensor, leniency: Tensor
    ) -> "Favor":
        margin = clamped(margin, 0, _MOST_MARGIN)
        margins = is_favored.to(leniency.dtype) * margin
        margins = torch.where(is_informative, margins, margins.clamp_max(_MOST_FOR_NOISE))
        return cls(is_favored, (1 + margins) / (1 + margin), leniency)

    def of_columns(self, columns: Tensor) -> "Favor":
        return Favor(*(field[columns] for field in self))
