"""`keep` and `exclude`: from indices and names to a mask over the local columns."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..._core.checks import is_integer
from ..._core.shards import Shards
from .groups import Groups


@dataclass(frozen=True)
class Columns:
    """The columns of X that this process holds, and the ways in which the caller may name them.

    The caller's indices are global: they count the columns of all processes.
    """

    labels: list[Any]
    """The labels of a DataFrame or an AnnData, of any type. For other input, the list is empty."""
    width: int
    """The number of columns in this process."""
    n_features: int
    """The number of columns in all processes together."""
    groups: Groups | None
    shards: Shards

    def mask(self, parameter: str, wanted: Any) -> Tensor:
        """Return which local columns are `wanted`, or are in a group with one that is.

        `wanted` is None, an index, a name, or a collection of indices and names. `parameter` is
        what messages call it. The mask has shape (width,), and is on the host.
        """
        global_indices = torch.arange(self.width, device="cpu") + self.shards.offset
        if wanted is None:
            return torch.zeros_like(global_indices, dtype=torch.bool)

        indices, names = self._indices_and_names(parameter, wanted)
        index_of = {label: self.shards.offset + j for j, label in enumerate(self.labels)}
        self._warn_of_labels(parameter, indices, index_of)
        indices += self._indices_of_names(parameter, names, index_of)

        mask = torch.isin(global_indices, global_indices.new_tensor(indices))
        return self.groups.whole(mask) if self.groups else mask

    def _indices_and_names(self, parameter: str, wanted: Any) -> tuple[list[int], list[str]]:
        """Check the items of `wanted`, and return its indices and its names apart."""
        if hasattr(wanted, "tolist"):
            wanted = wanted.tolist()
        is_single = isinstance(wanted, str) or not isinstance(wanted, Iterable)
        items = [wanted] if is_single else list(wanted)

        indices = []
        names = []
        for item in items:
            if isinstance(item, str):
                names.append(item)
            elif is_integer(item) and 0 <= item < self.n_features:
                indices.append(int(item))
            else:
                raise ValueError(
                    f"{parameter} takes feature names or indices from 0 to {self.n_features - 1}; "
                    f"got {item!r}."
                )
        return indices, names

    def _indices_of_names(
        self, parameter: str, names: list[str], index_of: dict[Any, int]
    ) -> list[int]:
        """Return the global indices of the local columns that have these names.

        A name that no process has as a column must be the label of a group, and stands for all
        its columns.
        """
        found_here = index_of.keys() & names
        found_anywhere = set().union(*self.shards.gather(found_here))
        indices = [index_of[name] for name in names if name in index_of]
        for name in names:
            if name in found_anywhere:
                continue
            members = self.groups.columns_of(name) if self.groups else []
            if not members:
                has_names = any(isinstance(label, str) for label in index_of)
                hint = "" if has_names else " Names need a DataFrame with string column names."
                raise ValueError(f"{parameter} names {name!r}, which is not a feature of X.{hint}")
            indices += members
        return indices

    def _warn_of_labels(self, parameter: str, indices: list[int], index_of: dict[Any, int]) -> None:
        """Warn of the first index that is also the label of another column.

        An integer is always taken as a position, which the caller may not have meant.
        """
        for index in indices:
            # The label may be the integer itself, or its digits, as in the header of a file.
            labelled_at = index_of.get(index, index_of.get(str(index), index))
            local_index = index - self.shards.offset
            if labelled_at != index and 0 <= local_index < self.width:
                warnings.warn(
                    f"{parameter} takes {index} as a position, which is the column labelled "
                    f"{self.labels[local_index]!r}. The column labelled {index} is "
                    f"at position {labelled_at}.",
                    stacklevel=6,
                )
                return
