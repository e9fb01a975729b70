"""Groups of columns, which compete by what their columns explain together, less luck.

A categorical column is the group of its indicators. Each column of noise explains a little of a
kernel, so a large group of them explains much. To allow for that, what a group explains is taken to
be a χ² variable with as many degrees of freedom as the group has independent columns
(Satterthwaite 1946). A single column has one, and so is treated as it is without groups.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.features import Features
from .._core.memory import spans
from .._core.tensors import divide, to_numpy, upload
from .luck import Chance

_MOST_COMPARED = 256
"""The mean correlation in a larger group is measured on so many of its columns."""

_MOST_WEIGHT = 1.0
"""That of a balanced binary column. A group's columns add up to no more, however many they are."""

_MOST_IN_KERNELS = 0.4
"""The indicators of a categorical column together weigh at most this in the kernels, as a normal
column does. Its levels are perfect clusters, which the graphs would otherwise follow."""


class GivenGroups(NamedTuple):
    """What an estimator knows of the groups. Every tensor has one entry for each column."""

    codes: Tensor
    """The group, from 0. It is under the number of columns."""
    owners: Tensor
    """The caller's column: the same for all indicators of a categorical one."""
    factors: Tensor | None
    """If the caller named groups, factors for the weights in the kernels."""

    def in_kernels(self, column_weights: Tensor) -> Tensor:
        """The weights, lowered so that nothing shapes the kernels by its number of columns."""
        weights = with_levels_held_down(column_weights, self.owners)
        return weights if self.factors is None else weights * self.factors

    def copies(self, is_copy: Tensor, varies: Tensor) -> Tensor:
        """Of the columns that copy another, those that must wait for that reason.

        A categorical column waits if all its indicators are copies. A group that the caller named
        never does, since the group that holds the originals may not be worth its other columns.
        """
        if self.factors is not None:
            return torch.zeros_like(is_copy)
        n_originals = _totals((varies & ~is_copy).float(), self.codes)
        return is_copy & (n_originals == 0)


class Grouping(NamedTuple):
    """The groups as the search sees them. Each column has the values of its group."""

    codes: Tensor
    varies: Tensor
    sizes: Tensor
    """The number of columns that vary."""
    redundancy: Tensor
    """The mean over those columns of their squared correlations with all. It is 1 for unrelated
    columns, and m for m copies."""

    @classmethod
    def of(cls, codes: Tensor, Z: Features, column_weights: Tensor) -> "Grouping":
        varies = column_weights > 0
        sizes = _totals(varies.to(Z.dtype), codes)
        redundancy = _redundancies(Z, to_numpy(codes), to_numpy(varies))
        return cls(codes, varies, sizes, upload(redundancy, Z.device, Z.dtype)[codes])

    @property
    def freedom(self) -> Tensor:
        """The number of independent columns."""
        return (self.sizes / self.redundancy).clamp_min(1)

    def together(self, values: Tensor) -> Tensor:
        """The sum over each column's group, in which m copies count as one."""
        return _totals(values, self.codes) / self.redundancy

    def largest(self, values: Tensor) -> Tensor:
        """The largest of these values, none of which may be negative, in each column's group."""
        return self.largest_of_each(values)[self.codes]

    def largest_of_each(self, values: Tensor) -> Tensor:
        """The same, once for each group, and padded with zeros."""
        return torch.zeros_like(values).scatter_reduce(0, self.codes, values, "amax")

    def weights(self, column_weights: Tensor) -> Tensor:
        """Each group's heaviest column gets the weight of all, and the others follow in proportion.

        The indicators of twelve equal levels are each a rare feature, but their column is not.
        """
        of_group = self.together(column_weights).clamp_max(_MOST_WEIGHT)
        return divide(column_weights, self.largest(column_weights)) * of_group


def with_levels_held_down(column_weights: Tensor, owners: Tensor) -> Tensor:
    """Lower the weights of each column's indicators to a sum of `_MOST_IN_KERNELS`."""
    totals = _totals(column_weights, owners)
    is_one_of_several = totals > column_weights
    excess = torch.where(is_one_of_several, totals / _MOST_IN_KERNELS, 1)
    return column_weights / excess.clamp_min(1)


def less_luck(gains: Tensor, trace: Tensor, squares: Tensor, chance: Chance) -> Tensor:
    """The gains of groups, less what luck gives them beyond what it gives one column.

    A ridge regression on a group takes up the share wᵢ of each of its directions. `trace` is Σwᵢ,
    and `squares` is Σwᵢ². That is like f = trace² / squares directions with the share trace / f. A
    group that is no better than luck keeps its gain for each direction, and so an order.
    """
    share = divide(squares, trace)
    freedom = divide(trace, share).clamp_min(1)
    luck = share * (chance.bar(freedom) - chance.bar(1))
    return (gains - luck).maximum(gains / freedom)


def _totals(values: Tensor, codes: Tensor) -> Tensor:
    """For each column, the sum over those with its code."""
    return torch.zeros_like(values).index_put((codes,), values, accumulate=True)[codes]


def _redundancies(Z: Features, codes: np.ndarray, varies: np.ndarray) -> np.ndarray:
    """For each group, 1 + (m − 1) × the mean squared correlation between its m columns."""
    columns = np.flatnonzero(varies)
    columns = columns[codes[columns].argsort(kind="stable")]  # group by group
    sizes = np.bincount(codes[columns], minlength=len(codes))
    starts = sizes.cumsum() - sizes

    redundancies = np.ones(len(codes))
    for size in np.unique(sizes[sizes > 1]).tolist():  # groups of one size form a stack
        groups = np.flatnonzero(sizes == size)
        m = min(size, _MOST_COMPARED)
        members = columns[starts[groups, None] + np.arange(m) * size // m]  # (g, m)
        for span in spans(len(groups), Z.shape[0] * m):
            U = Z.take(upload(members[span].flatten(), Z.device)).T.unflatten(0, (-1, m))
            squares = to_numpy((U @ U.mT).square().sum(dim=(1, 2)))
            mean_square = (squares - m) / (m * (m - 1))  # without the diagonal
            redundancies[groups[span]] = 1 + (size - 1) * mean_square.clip(min=0)
    return redundancies
