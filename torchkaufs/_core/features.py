"""The data matrix as kernels and solvers see it, whatever its storage."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from .memory import cached_spans, large_empty, require_memory, spans
from .progress import track
from .shards import ONE_PROCESS, Shards


class Features(ABC):
    """This process's columns of an n × d matrix, read in dense blocks of columns.

    Like a tensor, it offers `X @ W` and `R.T @ X`, so a step function takes either.
    """

    shape: tuple[int, int]
    dtype: torch.dtype
    device: torch.device
    shards: Shards

    @abstractmethod
    def read(self, columns: slice | Tensor) -> Tensor:
        """Local columns as a dense tensor, which the caller must not change."""

    @abstractmethod
    def rows(self, indices: Tensor) -> "Features":
        """The same columns on some of the rows."""

    def blocks(self) -> Iterator[tuple[slice, Tensor]]:
        for span in spans(self.shape[1], self.shape[0]):
            yield span, self.read(span)

    def per_column(self, statistic: Callable[[Tensor], Tensor]) -> Tensor:
        """One number for each local column, from `statistic` of each block.

        The result is allocated first: pieces left between the large blocks would fragment the heap.
        """
        result = torch.zeros(self.shape[1], dtype=self.dtype, device=self.device)
        for span, block in self.blocks():
            result.narrow(0, span.start, block.shape[1]).add_(statistic(block))
        return result

    def take(self, indices: Tensor) -> Tensor:
        """The columns with these global indices, in every process."""
        return self.shards.take(self.read, indices)

    def indices(self) -> Tensor:
        """The global index of each local column."""
        return torch.arange(self.shape[1], device=self.device) + self.shards.offset

    def gram(self, weights: Tensor | None = None) -> Tensor:
        """X diag(weights) Xᵀ, over the columns of all processes."""
        total = torch.zeros(self.shape[0], self.shape[0], dtype=self.dtype, device=self.device)
        for span, block in self.blocks():
            total.addmm_(block if weights is None else block * weights[span], block.T)
        return self.shards.sum(total)

    def gram_times(self, V: Tensor, weights: Tensor) -> Tensor:
        """`gram(weights) @ V` without the n × n matrix."""
        return self.shards.sum(self @ (V.T @ self).mul_(weights).T)

    def products(self, left: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """`left @ self` in spans of columns, for a caller that need not hold all of it."""
        yield slice(None), left @ self

    def dense(self) -> Tensor:
        """All local columns as one tensor, for the methods that cannot work in blocks."""
        n, d = self.shape
        require_memory(
            n * d * self.dtype.itemsize,
            self.device,
            f"A dense copy of the {n:,} × {d:,} matrix",
            "Use KAUFS or MKAUFS with the default alignment, which read it in blocks.",
        )
        whole = large_empty((n, d), self.dtype, self.device)
        for span in track(cached_spans(d, n, self.device), "Preparing the features"):
            whole.narrow(1, span.start, span.stop - span.start).copy_(self.read(span))
        return whole

    def __matmul__(self, W: Tensor) -> Tensor:
        product = W.new_zeros(self.shape[0], W.shape[1])
        for span, block in self.blocks():
            product.addmm_(block, W[span])
        return product

    def __rmatmul__(self, left: Tensor) -> Tensor:
        product = large_empty((len(left), self.shape[1]), left.dtype, left.device)
        for span, block in self.blocks():
            torch.mm(left, block, out=product.narrow(1, span.start, block.shape[1]))
        return product


class DenseFeatures(Features):
    """Columns held in one tensor."""

    def __init__(self, values: Tensor, shards: Shards = ONE_PROCESS) -> None:
        self.values, self.shards = values, shards
        self.shape = (values.shape[0], values.shape[1])
        self.dtype, self.device = values.dtype, values.device

    def read(self, columns: slice | Tensor) -> Tensor:
        if isinstance(columns, slice):
            return self.values.narrow(1, columns.start, columns.stop - columns.start)
        return self.values.index_select(1, columns)

    def rows(self, indices: Tensor) -> Features:
        return DenseFeatures(self.values.index_select(0, indices.to(self.device)), self.shards)

    def dense(self) -> Tensor:
        return self.values

    def __matmul__(self, W: Tensor) -> Tensor:
        return self.values @ W

    def __rmatmul__(self, left: Tensor) -> Tensor:
        return left @ self.values

    def products(self, left: Tensor) -> Iterator[tuple[slice, Tensor]]:
        return ((span, left @ self.read(span)) for span in spans(self.shape[1], len(left)))


class MappedFeatures(Features):
    """Other features, with a `function` of whole columns applied as they are read."""

    def __init__(self, base: Features, function: Callable[[Tensor], Tensor]) -> None:
        self.base, self.function, self.shards = base, function, base.shards
        self.shape, self.dtype, self.device = base.shape, base.dtype, base.device

    def read(self, columns: slice | Tensor) -> Tensor:
        return self.function(self.base.read(columns))

    def rows(self, indices: Tensor) -> Features:
        return MappedFeatures(self.base.rows(indices), self.function)

    def products(self, left: Tensor) -> Iterator[tuple[slice, Tensor]]:
        return ((span, left @ block) for span, block in self.blocks())

    def gram_times(self, V: Tensor, weights: Tensor) -> Tensor:
        total = torch.zeros_like(V)  # both products from one read
        for span, block in self.blocks():
            total.addmm_(block, (V.T @ block).mul_(weights[span]).T)
        return self.shards.sum(total)


class Adjusted(Features):
    """Other features, less their part along the orthonormal `basis`; times `scale`."""

    def __init__(self, base: Features, basis: Tensor, scale: Tensor) -> None:
        self.base, self.basis, self.scale, self.shards = base, basis, scale, base.shards
        self.shape, self.dtype, self.device = base.shape, base.dtype, base.device

    def read(self, columns: slice | Tensor) -> Tensor:
        return self._project(self.base.read(columns)).mul_(self.scale[columns])

    def rows(self, indices: Tensor) -> Features:
        return DenseFeatures(self.dense(), self.shards).rows(indices)

    def gram_times(self, V: Tensor, weights: Tensor) -> Tensor:
        return self._project(self.base.gram_times(self._project(V), weights * self.scale.square()))

    def __rmatmul__(self, left: Tensor) -> Tensor:
        return (self._project(left.T).T @ self.base).mul_(self.scale)

    def products(self, left: Tensor) -> Iterator[tuple[slice, Tensor]]:
        parts = self.base.products(self._project(left.T).T)
        return ((span, part.mul_(self.scale[span])) for span, part in parts)

    def _project(self, V: Tensor) -> Tensor:
        return torch.addmm(V, self.basis, self.basis.T @ V, alpha=-1)
