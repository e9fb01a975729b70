"""The caller's matrix in its own storage. Reading never changes it and never copies all of it."""

import mmap
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from .._core.memory import cached_spans, large_empty, spans
from .._core.progress import track
from .._core.tensors import CPU, copy_to_tensor, shared_tensor, to_numpy, upload
from .bounds import Bounds, Cells
from .moments import Moments

Index = slice | np.ndarray | Tensor
_FEWEST_ROWS = 64
"""Of a block of moments. With fewer, merging the blocks would cost more than reading them."""


class Source(ABC):
    shape: tuple[int, int]
    device: torch.device
    """Of the caller's matrix, and so by default of the fit."""
    home = CPU
    """Where `read` puts its result."""
    precision = torch.float64
    """The dtype of that result."""

    @abstractmethod
    def read(self, columns: Index) -> Tensor:
        """A dense copy of some columns."""

    @abstractmethod
    def rows(self, indices: np.ndarray) -> "Source":
        """The same columns on some of the rows."""

    @abstractmethod
    def copy(self) -> "Source":
        """On the host, sharing nothing with the caller."""

    @abstractmethod
    def blanked(self, bounds: Bounds) -> "Source":
        """With the cells outside `bounds` missing. None of them may be 0."""

    @abstractmethod
    def moments(self) -> Moments:
        """The moments of each column."""

    @abstractmethod
    def moments_within(self, bounds: Bounds, columns: Tensor) -> Moments:
        """Of some `columns`, ascending and on the host, each within its own bounds."""

    @abstractmethod
    def count_filled(self, columns: Tensor) -> np.ndarray:
        """For each row, its cells in this mask of columns that are neither 0 nor missing."""

    @abstractmethod
    def cells_outside(self, bounds: Bounds, columns: Tensor) -> Cells:
        """Of some `columns`, the cells that are neither within them, nor missing, nor 0."""


@dataclass
class DenseSource(Source):
    """An array, a memory map or a tensor, or a `subset` of its rows."""

    values: Any
    precision: torch.dtype = torch.float64
    subset: np.ndarray | None = None
    bounds: Bounds | None = None
    """Cells outside them are read as missing."""

    def __post_init__(self) -> None:
        values = self.values
        self.shape = (len(values if self.subset is None else self.subset), values.shape[1])
        self.home = self.device = values.device if isinstance(values, Tensor) else CPU
        self._is_plain = isinstance(values, np.ndarray) and values.flags.c_contiguous
        self.mapping = _memory_map_of(values)

    def read(self, columns: Index) -> Tensor:
        return self.block(slice(None), columns)

    def rows(self, indices: np.ndarray) -> Source:
        return replace(self, subset=indices if self.subset is None else self.subset[indices])

    def copy(self) -> Source:
        return DenseSource(self.narrowed().read(slice(None)).cpu())

    def blanked(self, bounds: Bounds) -> Source:
        return replace(self, bounds=bounds)

    def narrowed(self) -> "DenseSource":
        """Read in float32, if that loses nothing."""
        dtype = self.values.dtype
        is_exact = dtype.itemsize < 4 or str(dtype).endswith("float32")
        return replace(self, precision=torch.float32) if is_exact else self

    def moments(self) -> Moments:
        return self._tiled(self.shape[1], lambda rows, strip: Moments.of(self.block(rows, strip)))

    def moments_within(self, bounds: Bounds, columns: Tensor) -> Moments:
        source = self.narrowed()
        ends = upload(torch.stack(bounds), self.home, source.precision)
        is_all, chosen = len(columns) == self.shape[1], columns.numpy()

        def of_tile(rows: slice, strip: slice) -> Moments:
            block = source.block(rows, strip if is_all else chosen[strip])
            return Moments.of_finite(Bounds(*ends[:, strip]).blank(block))

        return self._tiled(len(columns), of_tile)

    def count_filled(self, columns: Tensor) -> np.ndarray:
        source, wanted = self.narrowed(), upload(columns, self.home)
        blocks = (source.block(rows, slice(None)) for rows in spans(*self.shape))
        return np.hstack([to_numpy(b.nan_to_num_().ne_(0).mul_(wanted).sum(1)) for b in blocks])

    def _tiled(self, width: int, of_tile: Callable[[slice, slice], Moments]) -> Moments:
        n, home = self.shape[0], self.home
        strips = cached_spans(width, min(n, _FEWEST_ROWS), home)
        bands = (
            Moments.side_by_side([of_tile(rows, strip) for strip in strips])
            for rows in track(cached_spans(n, strips[0].stop, home), "Checking the data")
        )
        return reduce(operator.add, bands)

    def cells_outside(self, bounds: Bounds, columns: Tensor) -> Cells:
        found, chosen = [], columns.numpy()
        low, high = upload(torch.stack(bounds), self.home, self.precision)
        for rows in spans(self.shape[0], len(chosen)):
            block = self.block(rows, chosen)
            is_outside = ((block < low) | (block > high)) & (block != 0)
            i, j = to_numpy(is_outside.nonzero()).T
            found.append(Cells(i + rows.start, chosen[j], to_numpy(block[is_outside])))
        return Cells.joined(found)

    def block(self, rows: slice, columns: Index) -> Tensor:
        block = self._copy(rows, columns)
        if self.bounds is None:
            return block
        columns = columns.to(self.home) if isinstance(columns, Tensor) else self._place(columns)
        return Bounds(*self._ends[:, columns]).blank(block)

    @cached_property
    def _ends(self) -> Tensor:
        assert self.bounds is not None
        return upload(torch.stack(self.bounds), self.home, self.precision)

    def _copy(self, rows: slice, columns: Index) -> Tensor:
        if self.mapping is None:
            return copy_to_tensor(self._index(rows, columns), self.precision)
        # Pages of a file stay in the process once read, so hand them back every few rows.
        span = range(self.shape[0])[rows]
        columns = to_numpy(columns) if isinstance(columns, Tensor) else columns
        width = self.values[:0, columns].shape[1]
        block = large_empty((len(span), width), self.precision, CPU)
        for part in spans(len(span), self.values.size // self.shape[0] // 2):
            block[part] = shared_tensor(
                self._index(slice(span[part].start, span[part].stop), columns)
            )
            _release_pages(self.mapping)
        return block

    def _index(self, span: slice, columns: Index) -> Any:
        rows: Any = span if self.subset is None else self.subset[span]
        place = self._place
        if isinstance(rows, slice) and isinstance(columns, np.ndarray | Tensor) and self._is_plain:
            return self.values[rows].take(place(columns), 1)  # several times quicker than indexing
        if not isinstance(rows, slice) and not isinstance(columns, slice):
            rows = rows[:, None]
        return self.values[place(rows), place(columns)]

    def _place(self, index: Index) -> Index:
        """`index` in the form that the values take without a host sync."""
        if isinstance(index, slice):
            return index
        if not isinstance(self.values, Tensor):
            return to_numpy(index)
        return index.to(self.home) if isinstance(index, Tensor) else upload(index, self.home)


def _memory_map_of(values: Any) -> np.memmap | None:
    """The memory map of which `values` is a view, if any."""
    while isinstance(values, np.ndarray):
        if isinstance(values, np.memmap) and isinstance(values.base, mmap.mmap):
            return values
        values = values.base
    return None


def _release_pages(mapping: np.memmap) -> None:
    # In copy-on-write mode the pages may be the only copy of the caller's changes.
    if mapping.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        cast(mmap.mmap, mapping.base).madvise(mmap.MADV_DONTNEED)
