"""A matrix as the methods see it, whatever its storage.

`Features` is the one interface. `DenseFeatures` holds a tensor, and `MappedFeatures` and
`ProjectedFeatures` wrap other features and compute their values on demand. The caller's own array,
memory map or sparse matrix is a further subclass, in `_input`.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from .compat import is_under_vmap
from .memory import cached_spans, large_empty, require_memory, spans
from .moments import Extent, Moments
from .progress import track
from .shards import ONE_PROCESS, Shards
from .tensors import joined
from .tracing import is_traced


class WeightedMoments(NamedTuple):
    """Of each column, under weights of the rows that sum to 1. Every field has shape (d,)."""

    mean: Tensor
    variance: Tensor
    mean_distance: Tensor
    """The mean of the absolute differences from the mean."""


class Features(ABC):
    """This process's columns of an n × d matrix, known by its blocks and its products.

    Like a tensor it offers `X @ W` and `V @ X`, so a step function takes either.

    In a sharded fit, `take`, `times`, `gram` and `gram_times` cover the columns of all processes.
    They follow the first process's arguments, so rounding cannot make the processes disagree.
    Everything else is about the local columns.
    """

    shape: tuple[int, int]
    dtype: torch.dtype
    device: torch.device
    shards: Shards = ONE_PROCESS
    may_have_missing = True
    """False promises that every cell is finite, which saves time."""

    @abstractmethod
    def read(self, columns: slice | Tensor) -> Tensor:
        """Some columns as a dense tensor, which the caller must not change."""

    @abstractmethod
    def rows(self, indices: Tensor) -> "Features":
        """The same columns on some of the rows."""

    def map(
        self,
        function: Callable[..., Tensor],
        *parameters: Tensor,
        dtype: torch.dtype | None = None,
        device: torch.device | None = None,
    ) -> "Features":
        """The matrix of `function(cells, *parameters)`, converted to `dtype` and `device`.

        Each parameter has one entry for each column, and lies on the device of these features.
        The function must treat each cell by itself, and leave its arguments unchanged. A sparse
        matrix then stays sparse.
        """
        return MappedFeatures(
            self, function, parameters, dtype or self.dtype, device or self.device
        )

    def scalar(self) -> Tensor:
        """A template of the dtype and the device of these features, for a `like` argument.

        The tensor is not initialised, so its value must not be read.
        """
        return torch.empty((), dtype=self.dtype, device=self.device)

    # Reading it piece by piece

    def blocks(self) -> Iterator[tuple[slice, Tensor]]:
        """Dense blocks of columns, of a size that suits a product."""
        for span in spans(self.shape[1], self.shape[0]):
            yield span, self.read(span)

    def parts(self) -> Iterator[tuple[slice, "Features"]]:
        """Blocks of columns in memory, of a size that suits work that visits each cell often."""
        for span in self._cached_spans():
            part = DenseFeatures(self.read(span))
            part.may_have_missing = self.may_have_missing
            yield span, part

    def dense(self) -> Tensor:
        """All columns as one tensor, for the methods that cannot work in blocks."""
        n, d = self.shape
        require_memory(
            n * d * self.dtype.itemsize,
            self.device,
            f"A dense copy of the {n:,} × {d:,} matrix",
            "Use KAUFS or MKAUFS with the default alignment, which read it in blocks.",
        )
        return self._copy()

    def held_if_affordable(self) -> "Features":
        """The same features in one tensor, if there is room for it; otherwise as they are.

        This is the largest choice in the cost of a fit. Without a copy, every product reads the
        caller's matrix, scales it and uploads it again.
        """
        n, d = self.shape
        if n * d * self.dtype.itemsize > self.room_for_copy(self.device):
            return self
        return DenseFeatures(self._copy(), self.shards)

    def room_for_copy(self, device: torch.device) -> int:
        """The most bytes that a dense working copy of this matrix may take on `device`."""
        return sys.maxsize

    def _copy(self) -> Tensor:
        if is_traced():
            return self.read(slice(0, self.shape[1]))
        whole = large_empty(self.shape, self.dtype, self.device)
        for span in track(self._cached_spans(), "Preparing the features"):
            whole.narrow(1, span.start, span.stop - span.start).copy_(self.read(span))
        return whole

    def _cached_spans(self) -> list[slice]:
        return cached_spans(self.shape[1], self.shape[0], self.device)

    # Statistics

    def moments(self) -> Moments:
        parts = [Moments.of(self.read(s), self.may_have_missing) for s in self._cached_spans()]
        return Moments.side_by_side(parts)

    def extent(self) -> Extent:
        """A part of the `moments` that is quicker to find. It reads all columns at once."""
        return Extent.of(self.read(slice(0, self.shape[1])))

    def weighted_moments(self, row_shares: Tensor) -> WeightedMoments:
        """Under `row_shares`, which sum to 1. Every cell must be finite."""

        def of_block(block: Tensor) -> Tensor:
            mean = row_shares @ block
            distances = (block - mean).abs_()
            mean_distance = row_shares @ distances
            variance = row_shares @ distances.pow_(2)
            return torch.stack([mean, variance, mean_distance])

        spans = self._cached_spans()
        if is_traced() or len(spans) == 1:
            parts = [of_block(self.read(span)) for span in spans]
            return WeightedMoments(*joined(parts, dim=1).unbind())
        # Allocated first: small pieces left between the large blocks would fragment the heap.
        result = row_shares.new_empty(3, self.shape[1])
        for span in spans:
            result.narrow(1, span.start, span.stop - span.start).copy_(of_block(self.read(span)))
        return WeightedMoments(*result.unbind())

    def per_column(self, statistic: Callable[[Tensor], Tensor]) -> Tensor:
        """One number for each column, from `statistic` of each block."""
        # Allocated first: small pieces left between the large blocks would fragment the heap.
        result = torch.zeros(self.shape[1], dtype=self.dtype, device=self.device)
        for span, block in self.blocks():
            result.narrow(0, span.start, block.shape[1]).add_(statistic(block))
        return result

    def row_sums(self, function: Callable[..., Tensor], *parameters: Tensor) -> Tensor:
        """For each row, the sum of `function(cells, *parameters)`. It must map 0 to 0."""
        sums = [
            function(self.read(span), *(values[span] for values in parameters)).sum(dim=1)
            for span in self._cached_spans()
        ]
        return sum(sums[1:], sums[0])

    # Products

    def __matmul__(self, W: Tensor) -> Tensor:
        product = W.new_zeros(self.shape[0], W.shape[1])
        for span, block in self.blocks():
            product.addmm_(block, W[span])
        return product

    def __rmatmul__(self, V: Tensor) -> Tensor:
        if is_traced():
            return V @ self._copy()
        product = large_empty((len(V), self.shape[1]), V.dtype, V.device)
        for span, block in self.blocks():
            torch.mm(V, block, out=product.narrow(1, span.start, block.shape[1]))
        return product

    def indices(self) -> Tensor:
        """The global index of each local column."""
        return torch.arange(self.shape[1], device=self.device) + self.shards.offset

    def take(self, indices: Tensor) -> Tensor:
        """The columns with these global indices, in every process."""
        return self.shards.take(self.read, self.shards.share(indices))

    def times(self, V: Tensor) -> "DenseFeatures":
        """V @ X, whose columns stay in their processes."""
        return DenseFeatures(self.premultiplied(self.shards.share(V)), self.shards)

    def gram(self, weights: Tensor | None = None, n_rows: int | None = None) -> Tensor:
        """X diag(weights) Xᵀ, or its first `n_rows` rows and columns. The weights are local."""
        n_rows = n_rows or self.shape[0]
        total = torch.zeros(n_rows, n_rows, dtype=self.dtype, device=self.device)
        for span, block in self.blocks():
            block = block.narrow(0, 0, n_rows)
            total = _add_product(
                total, block if weights is None else block * weights[span], block.T
            )
        return self.shards.sum(total)

    def gram_times(self, V: Tensor, weights: Tensor) -> Tensor:
        """X diag(weights) Xᵀ V, without the n × n matrix. The weights cover all processes."""
        return self.shards.sum(self._gram_times(self.shards.share(V), self.shards.part(weights)))

    def premultiplied(self, V: Tensor) -> Tensor:
        """V @ X by its name, since `torch.compile` does not follow the reflected operator."""
        return self.__rmatmul__(V)

    def _gram_times(self, V: Tensor, weights: Tensor) -> Tensor:
        total = torch.zeros_like(V)
        for span, block in self.blocks():  # both products from one read
            total.addmm_(block, (V.T @ block).mul_(weights[span]).T)
        return total


class DenseFeatures(Features):
    """Columns held in one tensor."""

    def __init__(self, values: Tensor, shards: Shards | None = None) -> None:
        self.values = values
        self.shape = (values.shape[0], values.shape[1])
        self.dtype = values.dtype
        self.device = values.device
        self.shards = shards or ONE_PROCESS

    def read(self, columns: slice | Tensor) -> Tensor:
        return _select(self.values, 1, columns)

    def rows(self, indices: Tensor) -> Features:
        return DenseFeatures(self.values.index_select(0, indices.to(self.device)), self.shards)

    def dense(self) -> Tensor:
        return self.values

    def __matmul__(self, W: Tensor) -> Tensor:
        return self.values @ W

    def __rmatmul__(self, V: Tensor) -> Tensor:
        return V @ self.values

    def _gram_times(self, V: Tensor, weights: Tensor) -> Tensor:
        return self.values @ (V.T @ self.values).mul_(weights).T

    def whole(self) -> Tensor:
        """The columns of all processes."""
        return self.shards.whole(self.values)

    def squared_lengths(self, row_weights: Tensor | None = None) -> Tensor:
        """For the columns of all processes, the sum of squares under these weights of the rows."""
        squares = (self.read(span).square() for span in self._cached_spans())
        if row_weights is None:
            sums = [block.sum(dim=0) for block in squares]
        else:
            row_weights = self.shards.share(row_weights)
            sums = [row_weights @ block for block in squares]
        return self.shards.whole(joined(sums))

    def minus(self, A: Tensor, other: "DenseFeatures") -> "DenseFeatures":
        """X − A @ other. It may overwrite X, which must not be used again."""
        values = _add_product(self.values, self.shards.share(A), other.values, factor=-1)
        return DenseFeatures(values, self.shards)


class MappedFeatures(Features):
    """Other features, with a function applied as they are read. `Features.map` makes them."""

    def __init__(
        self,
        base: Features,
        function: Callable[..., Tensor],
        parameters: tuple[Tensor, ...],
        dtype: torch.dtype,
        device: torch.device,
    ) -> None:
        self.base = base
        self.function = function
        self.parameters = parameters
        self.shape = base.shape
        self.dtype = dtype
        self.device = device
        self.shards = base.shards

    def read(self, columns: slice | Tensor) -> Tensor:
        return self._read_beside_base(columns).to(self.device)

    def rows(self, indices: Tensor) -> Features:
        return self.base.rows(indices).map(
            self.function, *self.parameters, dtype=self.dtype, device=self.device
        )

    def room_for_copy(self, device: torch.device) -> int:
        return self.base.room_for_copy(device)

    def __rmatmul__(self, V: Tensor) -> Tensor:
        if len(V) > 1:
            return super().__rmatmul__(V)
        # For a single vector, moving it to the matrix costs far less than the reverse.
        vector = V.to(self.base.device)
        products = [vector @ self._read_beside_base(span) for span in self.base._cached_spans()]
        return joined(products, dim=1).to(V.device)

    def _read_beside_base(self, columns: slice | Tensor) -> Tensor:
        if isinstance(columns, Tensor):
            columns = columns.to(self.base.device)
        parameters = [_select(values, 0, columns) for values in self.parameters]
        return self.function(self.base.read(columns), *parameters).to(self.dtype)


class ProjectedFeatures(Features):
    """(I − BBᵀ) diag(r) X diag(s), for other features X.

    The rows are multiplied by r, the part of each column along the orthonormal `basis` B is
    removed, and the columns are multiplied by s. That centres, weights and standardises a matrix,
    or regresses confounders out of it. A product applies all this to its other, smaller factor,
    so X is never copied, and stays sparse if it is.
    """

    def __init__(
        self, base: Features, basis: Tensor, column_scale: Tensor, row_scale: Tensor | None = None
    ) -> None:
        self.base = base
        self.basis = basis  # (n, b)
        self.column_scale = column_scale  # (d,)
        self.row_scale = row_scale  # (n, 1), or None for ones
        self.shape = base.shape
        self.dtype = base.dtype
        self.device = base.device
        self.shards = base.shards

    def read(self, columns: slice | Tensor) -> Tensor:
        block = self._scale_rows(self.base.read(columns))
        return self._project(block).mul_(self.column_scale[columns])

    def rows(self, indices: Tensor) -> Features:
        return DenseFeatures(self.dense(), self.shards).rows(indices)

    def __rmatmul__(self, V: Tensor) -> Tensor:
        projected = self._scale_rows(self._project(V.T))
        return self.base.premultiplied(projected.T).mul_(self.column_scale)

    def _gram_times(self, V: Tensor, weights: Tensor) -> Tensor:
        projected = self._scale_rows(self._project(V))
        image = self.base._gram_times(projected, weights * self.column_scale.square())
        return self._project(self._scale_rows(image))

    def _scale_rows(self, V: Tensor) -> Tensor:
        return V if self.row_scale is None else V * self.row_scale

    def _project(self, V: Tensor) -> Tensor:
        return torch.addmm(V, self.basis, self.basis.T @ V, alpha=-1)


def _select(values: Tensor, dim: int, index: slice | Tensor) -> Tensor:
    """Index one dimension. Brackets would refuse fake CUDA tensors on a CPU build."""
    if isinstance(index, slice):
        return values.narrow(dim, index.start, index.stop - index.start)
    return values.index_select(dim, index)


def _add_product(total: Tensor, A: Tensor, B: Tensor, factor: int = 1) -> Tensor:
    """total + factor × AB, in place of `total`. Under `vmap` that could lack the batch."""
    return (total.addmm if is_under_vmap() else total.addmm_)(A, B, alpha=factor)
