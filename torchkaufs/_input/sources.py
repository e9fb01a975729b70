"""The caller's matrix in its own storage. Reading never changes it and never copies all of it."""

import mmap
import operator
from abc import ABC, abstractmethod
from functools import cached_property, reduce
from typing import Any, cast

import numpy as np
import scipy.sparse
import torch
from sklearn.utils import check_array
from torch import Tensor

from .._core.memory import spans
from .._core.tensors import copy_to_tensor, quiet_sparse
from .moments import Moments, Names, not_finite

Index = slice | np.ndarray
CPU = torch.device("cpu")


class Source(ABC):
    shape: tuple[int, int]
    device: torch.device

    @abstractmethod
    def read(self, columns: Index) -> Tensor:
        """A dense float64 copy of some columns."""

    @abstractmethod
    def rows(self, indices: np.ndarray) -> "Source":
        """The same columns on some of the rows."""

    @abstractmethod
    def premultiply(self, left: Tensor) -> Tensor:
        """`left` times the matrix, in float64, on the device of `left`."""

    @abstractmethod
    def moments(self, names: Names = None) -> Moments:
        """The moments of each column. Raises on the first value that is not finite."""


class DenseSource(Source):
    """An array, a memory map or a tensor, or a `subset` of its rows."""

    def __init__(self, values: Any, subset: np.ndarray | None = None) -> None:
        self.values, self.subset = values, subset
        self.shape = (len(values if subset is None else subset), values.shape[1])
        self.device = values.device if isinstance(values, Tensor) else CPU
        self.mapping = _memory_map_of(values)

    def read(self, columns: Index) -> Tensor:
        return self._block(slice(None), columns)

    def rows(self, indices: np.ndarray) -> Source:
        return DenseSource(self.values, indices if self.subset is None else self.subset[indices])

    def moments(self, names: Names = None) -> Moments:
        blocks = (
            Moments.of(self._block(rows, slice(None)), rows.start, names)
            for rows in spans(*self.shape)
        )
        return reduce(operator.add, blocks)

    def premultiply(self, left: Tensor) -> Tensor:
        (n, d), product = self.shape, left.new_zeros(len(left), self.shape[1])
        for rows in spans(n, d * 8 if len(left) == 1 else d):  # a vector gains from the cache
            product.addmm_(left[:, rows], self._block(rows, slice(None)).to(left.device))
        return product

    def _block(self, rows: slice, columns: Index) -> Tensor:
        if self.mapping is None:
            return copy_to_tensor(self._index(rows, columns))
        # Pages of a file stay in the process once read, so hand them back every few rows.
        span = range(self.shape[0])[rows]
        block = np.empty((len(span), len(np.arange(self.shape[1])[columns])))
        for part in spans(len(span), self.shape[1] // 2):
            block[part] = self._index(slice(span[part].start, span[part].stop), columns)
            _release_pages(self.mapping)
        return torch.from_numpy(block)

    def _index(self, rows: Index, columns: Index) -> Any:
        rows = rows if self.subset is None else self.subset[rows]
        if isinstance(rows, np.ndarray) and isinstance(columns, np.ndarray):
            rows = rows[:, None]
        return self.values[rows, columns]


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
        self._transposed: Tensor | None = None

    @cached_property
    def by_column(self) -> Any:
        columns = self.matrix.tocsc().astype(np.float64, copy=False)
        columns.sum_duplicates()
        return columns

    def premultiply(self, left: Tensor) -> Tensor:
        if self._transposed is None:
            csc = self.by_column
            starts, rows, values = map(torch.from_numpy, (csc.indptr, csc.indices, csc.data))
            with quiet_sparse():
                csr = torch.sparse_csr_tensor(starts, rows, values, self.shape[::-1])
                self._transposed = csr.to(left.device)
        return (self._transposed @ left.T.contiguous()).T

    def read(self, columns: Index) -> Tensor:
        return torch.from_numpy(self.by_column[:, columns].toarray())

    def rows(self, indices: np.ndarray) -> Source:
        return SparseSource(self.matrix[indices], self.device)

    def moments(self, names: Names = None) -> Moments:
        entries_per_row = -(-self.matrix.nnz // self.shape[0])
        blocks = (self._moments(rows, names) for rows in spans(self.shape[0], entries_per_row))
        return reduce(operator.add, blocks)

    def _moments(self, rows: slice, names: Names) -> Moments:
        block = self.matrix[rows].astype(np.float64)
        block.sum_duplicates()
        (n, d), columns, values = block.shape, block.indices, block.data
        for entry in np.flatnonzero(~np.isfinite(values))[:1]:
            row = rows.start + np.searchsorted(block.indptr, entry, side="right") - 1
            raise not_finite(values[entry], int(row), int(columns[entry]), names)
        zeros = n - np.bincount(columns, minlength=d)
        mean = np.bincount(columns, values, d) / n
        mean += (np.bincount(columns, values - mean[columns], d) - zeros * mean) / n  # rounding
        squares = np.bincount(columns, (values - mean[columns]) ** 2, d) + zeros * mean**2
        return Moments(n, torch.from_numpy(mean), torch.from_numpy(squares))


def open_matrix(X: Any, min_rows: int = 2) -> Source:
    """Check the type and shape of an array, DataFrame, sparse matrix or tensor."""
    if isinstance(X, Tensor):
        return _open_tensor(X.detach(), min_rows)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    if hasattr(X, "select_dtypes"):
        _check_numeric_columns(X)
    X = check_array(X, accept_sparse=True, ensure_all_finite=False, ensure_min_samples=min_rows)
    if scipy.sparse.issparse(X):
        return SparseSource(X)
    return DenseSource(X)


def _check_numeric_columns(frame: Any) -> None:
    for name, column in frame.select_dtypes(exclude=["number", "bool"]).items():
        try:
            column.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {name!r} is not numeric: drop or encode it. {error}"
            ) from None


def _open_tensor(X: Tensor, min_rows: int) -> Source:
    if X.ndim != 2 or len(X) < min_rows or X.shape[1] == 0:
        raise ValueError(
            f"X must be a 2D matrix with at least {min_rows} samples and 1 feature; "
            f"got a tensor of shape {tuple(X.shape)}."
        )
    if X.is_complex():
        raise ValueError("Complex data not supported: X must be real.")
    if X.layout == torch.strided:
        return DenseSource(X)
    with quiet_sparse():
        csr = X.cpu() if X.layout == torch.sparse_csr else X.cpu().to_sparse_coo().to_sparse_csr()
    values = csr.values().float() if csr.dtype.itemsize < 4 else csr.values()
    parts = values.numpy(), csr.col_indices().numpy(), csr.crow_indices().numpy()
    return SparseSource(scipy.sparse.csr_array(parts, shape=tuple(X.shape)), X.device)
