"""The caller's own matrix as `Features`. Reading never changes it, and never copies all of it."""

from abc import abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from .._core.features import Features
from .._core.shards import Shards
from .scan import Scan


class Bounds(NamedTuple):
    """An interval for each column, in float64 on the host."""

    low: Tensor
    high: Tensor

    @classmethod
    def none(cls, d: int) -> "Bounds":
        high = torch.full((d,), torch.inf, dtype=torch.float64, device="cpu")
        return cls(-high, high)

    def excludes(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Whether each of the `values` lies outside the interval of its own column."""
        return (values < self.low.numpy()[columns]) | (values > self.high.numpy()[columns])


class Cells(NamedTuple):
    """Some cells of a matrix, with one entry for each in every field."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        nothing = cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def where(self, mask: np.ndarray) -> "Cells":
        return Cells(*(field[mask] for field in self))


class StoredFeatures(Features):
    """A matrix in the caller's storage and units, with what checking it takes.

    `dtype` and `device` are those of what `read` returns, which is always a copy.
    """

    caller_device: torch.device
    """That of the caller's matrix, and so by default of the fit."""

    @abstractmethod
    def rows(self, indices: Tensor | np.ndarray) -> "StoredFeatures": ...

    @abstractmethod
    def scan(self) -> Scan: ...

    @abstractmethod
    def cells_outside(self, bounds: Bounds, columns: np.ndarray) -> Cells:
        """Of some `columns`, the cells outside the `bounds` that are neither missing nor 0."""

    @abstractmethod
    def blanked(self, bounds: Bounds) -> "StoredFeatures":
        """The same with the cells outside the `bounds` missing. None of those may be 0."""

    @abstractmethod
    def narrowed(self, dtype: torch.dtype) -> "StoredFeatures":
        """The same, read in `dtype` if that loses nothing."""

    @abstractmethod
    def detached(self) -> "StoredFeatures":
        """A copy on the host, which shares nothing with the caller."""

    def checked(self, may_have_missing: bool, shards: Shards) -> Self:
        """The same, with what a scan has shown and with its place among the processes."""
        result = copy(self)
        result.may_have_missing = may_have_missing
        result.shards = shards
        return result


def fits_in_float32(dtype: np.dtype | torch.dtype) -> bool:
    """Whether float32 holds every value of this dtype."""
    return dtype.itemsize < 4 or str(dtype).endswith("float32")
