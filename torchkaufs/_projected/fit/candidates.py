"""The columns among which an estimator's search chooses.

They are the d columns of X, and then the indicators of its categorical ones. A categorical column
and its indicators form a group. The column itself is held at 0, and is there to carry the group's
score and its place among the picks.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..._core.status import Status
from ..._core.tensors import upload
from ..._input.data import Data
from ..._input.known.costs import Costs
from ..._input.known.groups import Groups
from ..groups import GivenGroups


@dataclass(frozen=True)
class Candidates:
    """Every tensor is on the host, with one entry for each candidate of all processes."""

    owners: Tensor
    """The column of X that it is, or of which it indicates a level."""
    status: Tensor
    groups: Groups | None
    costs: Costs | None

    @classmethod
    def of(cls, data: Data) -> "Candidates":
        status = torch.cat(data.shards.gather(data.host_status))
        columns = torch.arange(len(status), device="cpu")
        if data.levels is None:
            return cls(columns, status, data.groups, data.costs)

        owners = torch.cat([columns, data.levels.owners()])
        groups = data.groups or Groups(labels=columns.numpy(), codes=columns)
        return cls(
            owners=owners,
            status=status[owners],
            groups=replace(groups, codes=groups.codes[owners]),
            costs=data.costs and replace(data.costs, prices=data.costs.prices[owners]),
        )

    def given_groups(self, data: Data) -> GivenGroups | None:
        """For `prepare`, on the fit's device."""
        if self.groups is None:
            return None
        discounts = data.groups.weights()[self.owners] if data.groups else np.ones(len(self.owners))
        return GivenGroups(
            codes=upload(self.groups.codes, data.device),
            owners=upload(self.owners, data.device),
            discounts=upload(discounts, data.device, data.dtype),
        )

    def preference(self) -> np.ndarray | None:
        """The order in which candidates should stand for their copies, or None for their own.

        One that is kept goes first, and then the cheapest. Otherwise they go group by group, the
        largest first, so that a group which repeats another finds all its originals there.
        """
        if not self.costs and not self.groups and not (self.status == Status.KEPT).any():
            return None
        keys = [-self.status.numpy()]  # the last key is the first to count
        if self.costs:
            keys.insert(0, self.costs.prices.numpy())
        if self.groups:
            codes = self.groups.codes.numpy()
            first_columns = np.unique(codes, return_index=True)[1]
            keys = [first_columns[codes], -np.bincount(codes)[codes], *keys]
        return np.lexsort(keys)

    def of_columns(self, columns: np.ndarray) -> np.ndarray:
        """The candidates that these columns of X own."""
        return np.flatnonzero(np.isin(self.owners, columns))
