"""The one-hot columns of categories as `Features`, and two `Features` side by side."""

import torch
from torch import Tensor

from .features import Features, WeightedMoments
from .memory import capacity


class IndicatorFeatures(Features):
    """Column j is 1 where `codes[:, places[j]]` equals `levels[j]`, and otherwise 0."""

    may_have_missing = False

    def __init__(self, codes: Tensor, places: Tensor, levels: Tensor, dtype: torch.dtype) -> None:
        self.codes = codes  # (n, c)
        self.places = places
        self.levels = levels
        self.shape = (len(codes), len(places))
        self.dtype = dtype
        self.device = codes.device

    def read(self, columns: slice | Tensor) -> Tensor:
        places = self.places[columns].expand(len(self.codes), -1)
        codes = self.codes.gather(1, places)  # on bytes, a CPU's index_select is much slower
        return (codes == self.levels[columns]).to(self.dtype)

    def rows(self, indices: Tensor) -> Features:
        return IndicatorFeatures(self.codes[indices], self.places, self.levels, self.dtype)

    def room_for_copy(self, device: torch.device) -> int:
        return capacity(device) // 8  # as for the numeric columns


class JoinedFeatures(Features):
    """The columns of `left`, and then those of `right`. Each keeps its own storage."""

    def __init__(self, left: Features, right: Features) -> None:
        self.left = left
        self.right = right
        self.split = left.shape[1]
        self.shape = (left.shape[0], left.shape[1] + right.shape[1])
        self.dtype = left.dtype
        self.device = left.device

    def read(self, columns: slice | Tensor) -> Tensor:
        if isinstance(columns, slice):
            columns = torch.arange(columns.start, columns.stop, device=self.device)
        from_left = self.left.read(columns.clamp_max(self.split - 1))
        from_right = self.right.read((columns - self.split).clamp_min(0))
        return torch.where(columns < self.split, from_left, from_right)

    def rows(self, indices: Tensor) -> Features:
        return JoinedFeatures(self.left.rows(indices), self.right.rows(indices))

    def weighted_moments(self, row_shares: Tensor) -> WeightedMoments:
        sides = [torch.stack(side.weighted_moments(row_shares)) for side in (self.left, self.right)]
        return WeightedMoments(*torch.cat(sides, dim=1).unbind())

    def __rmatmul__(self, V: Tensor) -> Tensor:
        return torch.cat([self.left.premultiplied(V), self.right.premultiplied(V)], dim=1)

    def _gram_times(self, V: Tensor, weights: Tensor) -> Tensor:
        of_left = self.left._gram_times(V, weights[: self.split])
        return of_left + self.right._gram_times(V, weights[self.split :])
