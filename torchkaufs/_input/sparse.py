"""A sparse matrix as `Features`. Only its stored cells are ever visited."""

import warnings
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from .._core import memory
from .._core.features import Features, WeightedMoments
from .._core.memory import cached_spans, large_empty, spans
from .._core.moments import Extent, Moments, without_rounding
from .._core.progress import track
from .._core.sparse import SparseRows
from .._core.tensors import CPU, to_numpy, upload
from .dense import ArrayFeatures, Index
from .scan import Scan
from .stored import Bounds, Cells, StoredFeatures, fits_in_float32

_SMALLEST_TO_CONVERT = 2**20
_MOST_FILLED = 0.1
"""A dense array of so many cells, of which at most this share are not 0, is quicker to fit in
sparse form, even with the time that converting it takes."""

_PROBED_ROWS = 64
"""That share is estimated from so many rows."""


class SparseFeatures(StoredFeatures):
    """A SciPy matrix on the host, whose products run on `device`.

    The cells that it does not store hold their column's `background`. That is 0 in the caller's
    matrix. A function that is mapped over the cells moves it, and so keeps the matrix sparse.
    """

    def __init__(self, matrix: Any, caller_device: torch.device = CPU) -> None:
        self.matrix = scipy.sparse.csr_array(matrix)
        self.background = np.zeros(matrix.shape[1])
        self.shape = self.matrix.shape
        self.dtype = torch.float64
        self.device = CPU
        self.caller_device = caller_device

    def _with(self, matrix: Any, **attributes: Any) -> "SparseFeatures":
        """A copy with another matrix, in CSR or CSC form, and any other new `attributes`."""
        result = copy(self)
        for cached in (
            "_by_column",
            "_moments_on_host",
            "_by_row_on_device",
            "_by_column_on_device",
        ):
            vars(result).pop(cached, None)
        vars(result).update(attributes, matrix=matrix, shape=matrix.shape)
        return result

    @cached_property
    def _by_column(self) -> Any:
        """The matrix in CSC form, as floats and with no repeated entries."""
        if self.matrix.format == "csc":  # then it is our own
            return self.matrix
        csc = self.matrix.tocsc()
        csc = csc.astype(np.float32 if fits_in_float32(csc.dtype) else np.float64, copy=False)
        csc.sum_duplicates()
        return csc

    # Reading

    def read(self, columns: Index) -> Tensor:
        if isinstance(columns, Tensor):
            columns = to_numpy(columns)
        stored = self._by_column[:, columns].tocoo()
        block = large_empty(stored.shape, self.dtype, CPU)
        block.numpy()[:] = self.background[columns]
        block.numpy()[stored.row, stored.col] = stored.data
        return upload(block, self.device)

    def rows(self, indices: Tensor | np.ndarray) -> "SparseFeatures":
        return self._with(self.matrix[to_numpy(indices)])

    def parts(self) -> Iterator[tuple[slice, Features]]:
        yield slice(None), self

    def dense(self) -> Tensor:
        whole = super().dense()
        if whole.numel() > memory.BLOCK_ENTRIES:
            warnings.warn(
                f"This method needs a dense copy of the sparse matrix ({whole.nbytes / 1e9:.2f} "
                "GB). KAUFS and MKAUFS need none with the default alignment and built-in kernels.",
                stacklevel=2,
            )
        return whole

    def room_for_copy(self, device: torch.device) -> int:
        return 0

    def narrowed(self, dtype: torch.dtype) -> "SparseFeatures":
        result = copy(self)
        if fits_in_float32(self.matrix.dtype):
            result.dtype = dtype
        return result

    def detached(self) -> "SparseFeatures":
        return self._with(self.matrix.copy(), caller_device=CPU)

    # Functions of the cells

    def map(
        self,
        function: Callable[..., Tensor],
        *parameters: Tensor,
        dtype: torch.dtype | None = None,
        device: torch.device | None = None,
    ) -> "SparseFeatures":
        dtype = dtype or self.dtype
        csc = self._by_column
        values = large_empty((csc.nnz,), dtype, CPU)
        for span, mapped in self._mapped_cells(function, parameters):
            values[span] = mapped

        zeros = torch.from_numpy(self.background).to(self.dtype)
        background = function(zeros, *(each.cpu() for each in parameters)).to(dtype).numpy()
        # A full column has no use for a background, which may be far from its cells.
        background = np.where(np.diff(csc.indptr) == self.shape[0], 0, background)
        matrix = type(csc)((values.numpy(), csc.indices, csc.indptr), csc.shape)
        return self._with(
            matrix,
            background=background,
            dtype=dtype,
            device=device or self.device,
            may_have_missing=True,
        )

    def row_sums(self, function: Callable[..., Tensor], *parameters: Tensor) -> Tensor:
        rows = torch.from_numpy(self._by_column.indices)
        sums = None
        for span, mapped in self._mapped_cells(function, parameters):
            sums = mapped.new_zeros(self.shape[0]) if sums is None else sums
            sums.index_add_(0, rows[span], mapped)
        assert sums is not None
        return upload(sums, self.device)

    def _mapped_cells(
        self, function: Callable[..., Tensor], parameters: tuple[Tensor, ...]
    ) -> Iterator[tuple[slice, Tensor]]:
        """The `function` of the stored cells, a few columns at a time, with their positions."""
        csc = self._by_column
        counts = np.diff(csc.indptr)
        on_host = [to_numpy(each) for each in parameters]
        for columns in cached_spans(self.shape[1], csc.nnz // self.shape[1] + 1, CPU):
            span = slice(csc.indptr[columns.start], csc.indptr[columns.stop])
            cells = torch.from_numpy(csc.data[span]).to(self.dtype)
            repeated = [torch.from_numpy(each[columns].repeat(counts[columns])) for each in on_host]
            yield span, function(cells, *repeated)

    def blanked(self, bounds: Bounds) -> "SparseFeatures":
        csr = self._by_column.tocsr()
        csr.data[bounds.excludes(csr.data, csr.indices)] = np.nan
        return self._with(csr, may_have_missing=True)

    def cells_outside(self, bounds: Bounds, columns: np.ndarray) -> Cells:
        stored = self.matrix[:, columns].astype(np.float64)
        stored.sum_duplicates()
        stored = stored.tocoo()
        cells = Cells(stored.row, columns[stored.col], stored.data)
        return cells.where(bounds.excludes(cells.values, cells.columns) & (cells.values != 0))

    # Statistics

    def scan(self) -> Scan:
        bands = spans(self.shape[0], -(-self.matrix.nnz // self.shape[0]))
        if len(bands) == 1:
            return self._scan()
        scans = (
            self._with(self.matrix[band])._scan() for band in track(bands, "Checking the data")
        )
        return reduce(Scan.followed_by, scans)

    def _scan(self) -> Scan:
        csc = self._by_column
        first_rows = np.full((2, self.shape[1]), np.inf)  # of NaN, and of infinity
        bad = np.flatnonzero(~np.isfinite(csc.data))
        kinds = np.isinf(csc.data[bad]).astype(int)
        columns = csc.indptr.searchsorted(bad, side="right") - 1
        np.minimum.at(first_rows, (kinds, columns), csc.indices[bad])
        first_nan, first_infinity = torch.from_numpy(first_rows)
        return Scan(self.shape[0], self._moments_on_host, first_nan, first_infinity)

    def moments(self) -> Moments:
        return self._moments_on_host.rounded(self.dtype, self.device)

    def extent(self) -> Extent:
        moments = self.moments()
        return Extent(moments.observed, moments.low, moments.high)

    @cached_property
    def _moments_on_host(self) -> Moments:
        csc = self._by_column
        values = csc.data
        starts = csc.indptr
        n_background = (self.shape[0] - np.diff(starts)) * np.isfinite(self.background)
        background = np.where(n_background > 0, self.background, 0).astype(np.float64)
        is_finite = np.isfinite(values)
        if not is_finite.all():
            values = values[is_finite]
            starts = starts - np.flatnonzero(~is_finite).searchsorted(starts)
        n_stored = np.diff(starts)
        observed = (n_stored + n_background).astype(np.float64)

        low = _reduce_columns(np.minimum, values, starts, np.inf)
        low = np.where(n_background > 0, np.minimum(low, background), low)
        high = _reduce_columns(np.maximum, values, starts, -np.inf)
        high = np.where(n_background > 0, np.maximum(high, background), high)
        with np.errstate(over="ignore", invalid="ignore"):  # `Scan.check` names the cause
            total = _reduce_columns(np.add, values, starts, 0) + n_background * background
            mean = np.where(low == high, low, total / observed.clip(min=1))
            squares = mean.repeat(n_stored)
            np.square(np.subtract(values, squares, out=squares), out=squares)
            total = (
                _reduce_columns(np.add, squares, starts, 0)
                + n_background * (background - mean) ** 2
            )
        deviation = np.sqrt(total / observed.clip(min=1))
        fields = observed, mean, np.zeros_like(mean), deviation, low, high
        moments = Moments(*map(torch.from_numpy, fields))
        return moments._replace(deviation=without_rounding(moments.deviation, moments.mean))

    def weighted_moments(self, row_shares: Tensor) -> WeightedMoments:
        csc = self._by_column
        stored_shares = to_numpy(row_shares)[csc.indices]
        background_share = (1 - _reduce_columns(np.add, stored_shares, csc.indptr, 0)).clip(min=0)

        def mean_of(values: np.ndarray, background: np.ndarray) -> np.ndarray:
            stored = _reduce_columns(np.add, values * stored_shares, csc.indptr, 0)
            return stored + background_share * background

        # Measured from the background, a column that is constant on the rows with a share is 0.
        counts = np.diff(csc.indptr)
        offsets = csc.data - self.background.astype(csc.dtype).repeat(counts)
        center = mean_of(offsets, np.zeros(len(counts)))
        distances = np.abs(offsets - center.astype(csc.dtype).repeat(counts), out=offsets)
        mean_distance = mean_of(distances, np.abs(center))
        variance = mean_of(np.square(distances, out=distances), center**2)
        fields = np.stack([self.background + center, variance, mean_distance])
        return WeightedMoments(*upload(fields, self.device, self.dtype))

    # Products: the matrix is a sparse one, plus the background in every row.

    def __matmul__(self, W: Tensor) -> Tensor:
        return (self._by_row_on_device @ W).add_(self._background_on_device() @ W)

    def __rmatmul__(self, V: Tensor) -> Tensor:
        product = large_empty((len(V), self.shape[1]), V.dtype, V.device)
        background = self._background_on_device()
        for span in spans(len(V), self.shape[1]):
            part = V[span]
            product[span] = (
                (self._by_column_on_device @ part.T).addr_(background, part.sum(dim=1)).T
            )
        return product

    def _gram_times(self, V: Tensor, weights: Tensor) -> Tensor:
        transposed = (self._by_column_on_device @ V).addr_(
            self._background_on_device(), V.sum(dim=0)
        )
        return self @ transposed.mul_(weights[:, None])

    def _background_on_device(self) -> Tensor:
        return upload(self.background, self.device, self.dtype)

    def _less_background(self) -> Any:
        csc = self._by_column
        values = csc.data - self.background.astype(csc.dtype).repeat(np.diff(csc.indptr))
        return type(csc)((values, csc.indices, csc.indptr), csc.shape)

    @cached_property
    def _by_row_on_device(self) -> SparseRows:
        return SparseRows.from_scipy(self._less_background().tocsr(), self.dtype, self.device)

    @cached_property
    def _by_column_on_device(self) -> SparseRows:
        return SparseRows.from_scipy(self._less_background().T, self.dtype, self.device)


def _reduce_columns(
    function: np.ufunc, values: np.ndarray, starts: np.ndarray, empty: float
) -> Any:
    """Reduce the stored `values` of each column of a CSC matrix, whose `indptr` is `starts`."""
    has_values = starts[1:] > starts[:-1]
    dtype = np.float64 if function is np.add else None
    result = np.full(len(has_values), empty, np.float64)
    result[has_values] = function.reduceat(values, starts[:-1][has_values], dtype=dtype)
    return result


def sparse_if_quicker(X: StoredFeatures) -> StoredFeatures:
    """A large array in memory that is nearly all zeros, such as counts, in sparse form."""
    if not isinstance(X, ArrayFeatures) or X.memory_map is not None or X.device != CPU:
        return X
    n, d = X.shape
    if n * d < _SMALLEST_TO_CONVERT or str(X.values.dtype).endswith("float16"):  # SciPy has none
        return X
    values = to_numpy(X.values)
    probe = values[:: -(-n // _PROBED_ROWS)]
    if np.count_nonzero(probe) > _MOST_FILLED * probe.size:
        return X
    if values.flags.f_contiguous:
        return SparseFeatures(_compressed(values.T).T)
    return SparseFeatures(_compressed(values))


def _compressed(values: np.ndarray) -> Any:
    """A CSR matrix, several times quicker than SciPy's own conversion."""
    width = values.shape[1]
    parts = []
    for span in cached_spans(len(values), width, CPU):
        block = values[span]
        places = np.flatnonzero(block != 0)
        row_offsets = np.arange(len(block) + 1) * width
        starts = places.searchsorted(row_offsets)
        columns = places - row_offsets[:-1].repeat(np.diff(starts))
        stored = (block.ravel()[places], columns.astype(np.int32), starts.astype(np.int32))
        parts.append(scipy.sparse.csr_array(stored, block.shape))
    return scipy.sparse.vstack(parts, "csr")
