"""The caller's matrix in its own storage. Reading never changes it and never copies all of it."""

import mmap
import operator
from abc import ABC, abstractmethod
from functools import cached_property, reduce
from typing import Any, cast

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from .._core.memory import cached_spans, large_empty, spans
from .._core.progress import track
from .._core.tensors import CPU, copy_to_tensor, shared_tensor, to_numpy, upload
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
    def moments(self) -> Moments:
        """The moments of each column."""


class DenseSource(Source):
    """An array, a memory map or a tensor, or a `subset` of its rows."""

    def __init__(
        self, values: Any, precision: torch.dtype = torch.float64, subset: np.ndarray | None = None
    ) -> None:
        self.values, self.precision, self.subset = values, precision, subset
        self.shape = (len(values if subset is None else subset), values.shape[1])
        self.home = self.device = values.device if isinstance(values, Tensor) else CPU
        self.mapping = _memory_map_of(values)

    def read(self, columns: Index) -> Tensor:
        return self.block(slice(None), columns)

    def rows(self, indices: np.ndarray) -> Source:
        subset = indices if self.subset is None else self.subset[indices]
        return DenseSource(self.values, self.precision, subset)

    def narrowed(self) -> "DenseSource":
        """Read in float32, if that loses nothing."""
        dtype = self.values.dtype
        is_exact = dtype.itemsize < 4 or str(dtype).endswith("float32")
        return DenseSource(self.values, torch.float32, self.subset) if is_exact else self

    def moments(self) -> Moments:
        (n, d), home = self.shape, self.home
        strips = cached_spans(d, min(n, _FEWEST_ROWS), home)
        bands = (
            Moments.side_by_side([Moments.of(self.block(rows, strip)) for strip in strips])
            for rows in track(cached_spans(n, strips[0].stop, home), "Checking the data")
        )
        return reduce(operator.add, bands)

    def block(self, rows: slice, columns: Index) -> Tensor:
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


class SparseSource(Source):
    """A SciPy matrix on the host, for a fit on `device`."""

    def __init__(self, matrix: Any, device: torch.device = CPU) -> None:
        self.matrix, self.device = scipy.sparse.csr_array(matrix), device
        self.shape = self.matrix.shape

    @cached_property
    def by_column(self) -> Any:
        """A copy in CSC form, in float64 and with no repeated entries."""
        columns = self.matrix.tocsc().astype(np.float64, copy=False)
        columns.sum_duplicates()
        return columns

    def read(self, columns: Index) -> Tensor:
        columns = to_numpy(columns) if isinstance(columns, Tensor) else columns
        return torch.from_numpy(self.by_column[:, columns].toarray())

    def rows(self, indices: np.ndarray) -> Source:
        return SparseSource(self.matrix[indices], self.device)

    def moments(self) -> Moments:
        bands = spans(self.shape[0], -(-self.matrix.nnz // self.shape[0]))
        return reduce(operator.add, map(self._moments, track(bands, "Checking the data")))

    def _moments(self, rows: slice) -> Moments:
        block = self.matrix[rows].astype(np.float64)
        block.sum_duplicates()
        (n, d), columns, values = block.shape, block.indices.astype(np.intp), block.data
        zeros, firsts = n - np.bincount(columns, minlength=d), np.full((2, d), np.inf)
        observed, bad = np.full(d, float(n)), np.flatnonzero(~np.isfinite(values))
        if len(bad):
            where = np.isinf(values[bad]).astype(int), columns[bad]
            np.minimum.at(firsts, where, np.searchsorted(block.indptr, bad, side="right") - 1)
            observed -= np.bincount(columns[bad], minlength=d)
            columns, values = np.delete(columns, bad), np.delete(values, bad)
        count = observed.clip(min=1)
        with np.errstate(over="ignore", invalid="ignore"):  # `Moments.check` names the cause
            mean = np.bincount(columns, values, d) / count
            mean += (np.bincount(columns, values - mean[columns], d) - zeros * mean) / count
            squares = np.bincount(columns, (values - mean[columns]) ** 2, d) + zeros * mean**2
        return Moments(n, *map(torch.from_numpy, (observed, mean, squares, *firsts)))
