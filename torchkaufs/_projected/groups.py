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
"""A column of a larger group is correlated with only so many of the others."""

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
    discounts: Tensor
    """Factors for the weights in the kernels: under 1 in a large group of the caller's."""

    def in_kernels(self, column_weights: Tensor) -> Tensor:
        """The weights, lowered so that nothing shapes the kernels by its number of columns."""
        return with_levels_held_down(column_weights, self.owners) * self.discounts


class Grouping(NamedTuple):
    """The groups as the search sees them. Every tensor has one entry for each column."""

    codes: Tensor
    varies: Tensor
    sizes: Tensor
    """The number of columns in its group that vary."""
    redundancy: Tensor
    """The sum of its squared correlations with those. It is 1 for a column that is unrelated to the
    others, and m for each of m copies. A column counts for the reciprocal of this."""

    @classmethod
    def of(cls, codes: Tensor, Z: Features, column_weights: Tensor) -> "Grouping":
        varies = column_weights > 0
        sizes = _totals(varies.to(Z.dtype), codes)
        redundancy = _redundancies(Z, to_numpy(codes), to_numpy(varies))
        return cls(codes, varies, sizes, upload(redundancy, Z.device, Z.dtype))

    @property
    def freedom(self) -> Tensor:
        """The number of independent columns in each column's group."""
        return self.together(self.varies.to(self.sizes.dtype)).clamp_min(1)

    def together(self, values: Tensor) -> Tensor:
        """The sum over each column's group, in which m copies count as one."""
        return _totals(values / self.redundancy, self.codes)

    def copies(self, originals: Tensor) -> Tensor:
        """Which columns are in a group that repeats one other group, and so waits behind it.

        Any other copy competes: the group of its original may not be worth its further columns.
        """
        sources = self.codes[originals]  # the group of each column's original
        is_from_equal = (sources != self.codes) & (self.sizes[originals] <= self.sizes)
        is_from_one = sources == self.largest(sources * self.varies)
        is_own = self.varies & ~(is_from_equal & is_from_one)
        return self.varies & (_totals(is_own.to(self.sizes.dtype), self.codes) == 0)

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
    and `squares` is Σwᵢ². That is like r = trace² / squares directions, each with the share
    trace / r. A group that is no better than luck keeps its gain divided by r, and so an order.
    """
    share = divide(squares, trace)
    freedom = divide(trace, share).clamp_min(1)
    luck = share * (chance.bar(freedom) - chance.bar(1))
    return (gains - luck).maximum(gains / freedom)


def _totals(values: Tensor, codes: Tensor) -> Tensor:
    """For each column, the sum over those with its code."""
    return torch.zeros_like(values).index_put((codes,), values, accumulate=True)[codes]


def _redundancies(Z: Features, codes: np.ndarray, varies: np.ndarray) -> np.ndarray:
    """For a column in a group of m, 1 + (m − 1) × its mean squared correlation with the others."""
    columns = np.flatnonzero(varies)
    columns = columns[codes[columns].argsort(kind="stable")]  # group by group
    sizes = np.bincount(codes[columns])
    starts = sizes.cumsum() - sizes

    redundancies = np.ones(len(codes))
    for size in np.unique(sizes[sizes > 1]).tolist():  # groups of one size form a stack
        members = columns[starts[sizes == size, None] + np.arange(size)]  # (g, size)
        for span in spans(len(members), Z.shape[0] * size):
            mean_squares = _mean_squared_correlations(Z, members[span])
            redundancies[members[span]] = 1 + (size - 1) * mean_squares
    return redundancies


def _mean_squared_correlations(Z: Features, members: np.ndarray) -> np.ndarray:
    """Of each column in `members`, of shape (g, size), with the others in its row."""
    n_groups, size = members.shape

    def stacked(places: slice | np.ndarray) -> Tensor:  # (g, places, n)
        taken = Z.take(upload(members[:, places].flatten(), Z.device))
        return taken.T.unflatten(0, (n_groups, -1))

    n_compared = min(size, _MOST_COMPARED)
    compared = np.arange(n_compared) * size // n_compared  # evenly spaced
    others = stacked(compared)
    means = np.empty(members.shape)
    for span in spans(size, Z.shape[0] * n_groups):
        squares = to_numpy((stacked(span) @ others.mT).square())  # (g, span, n_compared)
        is_other = np.arange(size)[span, None] != compared
        means[:, span] = (squares * is_other).sum(axis=2) / is_other.sum(axis=1)
    return means
