"""An interval for each column, and the cells that lie outside it."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Bounds(NamedTuple):
    """The ends belong to the interval."""

    low: Tensor
    high: Tensor

    def blank(self, block: Tensor) -> Tensor:
        """Overwrite `block`, so that its cells outside are not finite. A mask would be slower."""
        return block.div_(block.clamp(self.low, self.high).eq_(block))

    def excludes(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """For values on the host, each of its own column."""
        return (values < self.low.numpy()[columns]) | (values > self.high.numpy()[columns])

    @classmethod
    def none(cls, d: int) -> "Bounds":
        high = torch.full((d,), torch.inf, dtype=torch.float64, device="cpu")
        return cls(-high, high)


class Cells(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def where(self, mask: np.ndarray) -> "Cells":
        return Cells(*(part[mask] for part in self))

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        nothing = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))
