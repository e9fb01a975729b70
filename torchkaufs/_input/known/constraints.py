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
    """The local columns of X, as the caller may refer to them."""

    labels: list[Any]
    """Those of a DataFrame or an AnnData, of any type; or none."""
    width: int
    n_features: int
    groups: Groups | None
    shards: Shards

    def mask(self, parameter: str, wanted: Any) -> Tensor:
        """Which are `wanted`, or in a group with one that is; on the host."""
        local = torch.arange(self.width, device="cpu") + self.shards.offset
        if wanted is None:
            return torch.zeros_like(local, dtype=torch.bool)
        wanted = wanted.tolist() if hasattr(wanted, "tolist") else wanted
        is_single = isinstance(wanted, str) or not isinstance(wanted, Iterable)
        items = [wanted] if is_single else list(wanted)
        for item in items:
            if not isinstance(item, str) and not (is_integer(item) and 0 <= item < self.n_features):
                raise ValueError(
                    f"{parameter} takes feature names or indices from 0 to {self.n_features - 1}; "
                    f"got {item!r}."
                )
        position = {label: self.shards.offset + j for j, label in enumerate(self.labels)}
        indices = [int(item) for item in items if not isinstance(item, str)]
        self._warn_of_labels(parameter, indices, position)
        indices += self._named(
            parameter, [item for item in items if isinstance(item, str)], position
        )
        mask = torch.isin(local, local.new_tensor(indices))
        return self.groups.whole(mask) if self.groups else mask

    def _named(self, parameter: str, names: list[str], position: dict[Any, int]) -> list[int]:
        found = set().union(*self.shards.gather(position.keys() & names))
        indices = [position[name] for name in names if name in position]
        for name in (name for name in names if name not in found):
            members = self.groups.columns_of(name) if self.groups else []
            if not members:
                is_named = any(isinstance(label, str) for label in position)
                hint = "" if is_named else " Names need a DataFrame with string column names."
                raise ValueError(f"{parameter} names {name!r}, which is not a feature of X.{hint}")
            indices += members
        return indices

    def _warn_of_labels(self, parameter: str, indices: list[int], position: dict[Any, int]) -> None:
        """An integer is always a position, even if it is also another column's label."""
        for index in indices:
            meant = position.get(index, position.get(str(index), index))
            if meant != index and 0 <= index - self.shards.offset < self.width:
                warnings.warn(
                    f"{parameter} takes {index} as a position, which is the column labelled "
                    f"{self.labels[index - self.shards.offset]!r}. The column labelled {index} is "
                    f"at position {meant}.",
                    stacklevel=6,
                )
                return
