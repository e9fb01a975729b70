"""`feature_groups`: columns that are selected together or not at all."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .labels import as_array, encode, first_missing

_LARGEST_SAY = 8
"""The most columns that a group counts for in the kernels, unless the median group is larger.

It enters `Groups.weights`. A group of a few columns keeps its full weight, while a variable with
hundreds of one-hot columns cannot outweigh all the others.
"""


@dataclass(frozen=True)
class Groups:
    """The group of each of the d columns of X."""

    labels: np.ndarray
    """The distinct labels of the groups, sorted, of shape (groups,)."""
    codes: Tensor
    """For each column, the position of its group in `labels`. It is on the host, of shape (d,)."""

    @classmethod
    def of(cls, given: Any, d: int) -> "Groups":
        """Check that the caller gave a label for each of `d` columns, and return their groups."""
        labels = as_array(given)
        if labels.shape != (d,):
            raise ValueError(
                f"feature_groups must have one label for each of the {d} columns of X; "
                f"got shape {labels.shape}."
            )
        column = first_missing(labels)
        if column is not None:
            raise ValueError(f"feature_groups has no label for column {column}, counting from 0.")
        if labels.dtype == object and len({type(label) for label in labels}) == 1:
            # `encode` sorts objects as text, which would put group 10 before group 2.
            labels = np.array(labels.tolist())
        distinct, codes = encode(labels)
        return cls(distinct, torch.from_numpy(codes))

    def amax(self, values: Tensor) -> Tensor:
        """Return the largest of `values`, of shape (d,), in each group."""
        maxima = values.new_zeros(len(self.labels))
        return maxima.scatter_reduce(0, self.codes, values, reduce="amax", include_self=False)

    def whole(self, mask: Tensor) -> Tensor:
        """Return a mask of all the columns of every group that has a column in `mask`."""
        is_touched = self.amax(mask.long()) > 0
        return is_touched[self.codes]

    def members(self, groups: Tensor) -> Tensor:
        """Return the indices of the columns of these groups, group by group.

        `groups` holds codes. One that repeats counts where it first occurs.
        """
        wanted = list(dict.fromkeys(groups.tolist()))
        # Rank the wanted groups in their order, and all the others last. There are never more
        # groups than columns, so a tensor like `codes` has room for them all.
        last_rank = len(wanted)
        group_ranks = torch.full_like(self.codes, last_rank)
        group_ranks[wanted] = torch.arange(len(wanted), device=group_ranks.device)

        column_ranks = group_ranks[self.codes]
        n_members = int((column_ranks < last_rank).sum())
        return column_ranks.argsort(stable=True)[:n_members]

    def columns_of(self, label: str) -> list[int]:
        """Return the indices of the columns whose group has this label when written as text."""
        has_label = self.labels.astype(str) == label
        return np.flatnonzero(has_label[self.codes.numpy()]).tolist()

    def weights(self) -> Tensor:
        """Return a factor of at most 1 for each column, which is smaller in a large group.

        It stops a group from shaping the kernels by its size alone.
        """
        sizes = self.codes.bincount().double()
        size_limit = sizes.median().clamp_min(_LARGEST_SAY)
        group_weights = (size_limit / sizes).clamp_max(1)
        return group_weights[self.codes]

    def chosen(self, columns: np.ndarray) -> np.ndarray:
        """Return the labels of the groups of these columns, once each, in the columns' order."""
        codes = self.codes.numpy()[columns]
        distinct_codes = list(dict.fromkeys(codes.tolist()))
        return self.labels[distinct_codes]

    def ends(self, columns: np.ndarray) -> np.ndarray:
        """Return how many of these columns the first 1, 2, ... groups have together.

        The columns must come group by group.
        """
        codes = self.codes.numpy()[columns]
        # No group has the code -1, so the last column ends a group too.
        is_last_of_group = np.diff(codes, append=-1) != 0
        return np.flatnonzero(is_last_of_group) + 1
