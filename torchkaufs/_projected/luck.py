"""How much of a kernel a column of noise explains."""

from typing import NamedTuple

import torch
from torch import Tensor

LUCK = 3
"""So many standard deviations of chance come off each column's alignment. The luckiest of many
columns of noise would otherwise outdo an informative one."""


class Chance(NamedTuple):
    """The mean and the standard deviation of ‖Tz‖², for a column z of noise."""

    mean: Tensor
    deviation: Tensor

    @classmethod
    def of(cls, T: Tensor, row_shares: Tensor, sample_shares: Tensor) -> "Chance":
        """Tz has the covariance C = T diag(s) Tᵀ, where s are the `sample_shares`.

        Its squared length then has the mean Tr C and the deviation √2 ‖C‖.
        """
        # Centring takes one degree of freedom, which makes chance larger by n / (n − 1).
        shares = sample_shares / (1 - row_shares.dot(sample_shares)).clamp_min(1e-3)
        covariance = T * shares @ T.T
        return cls(covariance.trace(), 2**0.5 * covariance.norm())

    def bar(self, n_columns: Tensor | float, luck: float = LUCK) -> Tensor:
        """What so many independent columns of noise explain together, with this much luck."""
        return n_columns * self.mean + luck * n_columns**0.5 * self.deviation


def with_coincidences(sample_shares: Tensor, coverage: float) -> Tensor:
    """The shares by which luck is judged, where the rows cover this share of all possible ones.

    Luck is judged as if a repeated row were one observation, recorded again. But a table of a few
    categorical columns has few possible rows, so different observations coincide. Each share is
    therefore multiplied by 1 − coverage, as in the correction for a finite population.

    With all possible rows there, that would allow for no luck at all. So no share falls under that
    of the lightest row. That row stands for at least one observation, so this errs towards caution.
    """
    lightest = torch.where(sample_shares > 0, sample_shares, 1).amin()
    return (sample_shares * (1 - coverage)).maximum(sample_shares.clamp_max(lightest))
