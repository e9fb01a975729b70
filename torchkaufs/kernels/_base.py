"""What a kernel is, and the distances that several kernels share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from .._core.features import DenseFeatures, Features
from .._core.precision import plain_arithmetic
from .._core.tensors import copy_to_tensor, squared_distances


class Samples:
    """The rows that kernels compare. Each n × n quantity is computed once for a whole bank.

    `X` may hold only some `rows` of the caller's `n_rows`, which a precomputed kernel must know.
    """

    def __init__(
        self, X: Features, rows: Any = None, n_rows: int | None = None, *, is_centered: bool = False
    ) -> None:
        self.X, self.rows, self.n_rows, self.is_centered = (
            X,
            rows,
            n_rows or X.shape[0],
            is_centered,
        )

    @property
    def centered(self) -> "Samples":
        """The same distances with no offset to swamp them. One outlier does not move a median."""
        return self if self.is_centered else self._around_medians

    @cached_property
    def _around_medians(self) -> "Samples":
        shifted = self.X.map(torch.sub, self.X.per_column(_medians))
        return Samples(shifted, self.rows, self.n_rows, is_centered=True)

    @cached_property
    def gram(self) -> Tensor:
        return self.X.gram()

    @cached_property
    def squared_distances(self) -> Tensor:
        # Centring first spares the subtraction from cancelling a large common offset.
        return self._sum_over_blocks(lambda block: _squared_euclidean(block - block.mean(0)))

    @cached_property
    def manhattan_distances(self) -> Tensor:
        return self._sum_over_blocks(lambda block: torch.cdist(block, block, p=1))

    def _sum_over_blocks(self, distances: Callable[[Tensor], Tensor]) -> Tensor:
        blocks = (block for _, block in self.X.blocks())
        total = distances(next(blocks))
        for block in blocks:
            total += distances(block)
        return self.X.shards.sum(total)


def _medians(block: Tensor) -> Tensor:
    """`median(0)` also returns indices, which deterministic CUDA refuses."""
    if block.is_cpu:
        return block.median(0).values
    return block.sort(0).values.select(0, (len(block) - 1) // 2)


def _squared_euclidean(points: Tensor) -> Tensor:
    return squared_distances(points @ points.T)


class Kernel(ABC):
    """A positive semidefinite similarity between samples.

    To use a kernel of your own, pass the estimator a function or a matrix.

    Examples
    --------
    >>> from torchkaufs.kernels import Gaussian
    >>> isinstance(Gaussian(), Kernel)
    True
    """

    def __call__(self, X: Any) -> Tensor:
        """The (n, n) kernel matrix of the rows of `X`, as given: no scaling, no centring."""
        is_ready = isinstance(X, Tensor) and X.is_floating_point()
        values = X if is_ready else copy_to_tensor(X)
        with plain_arithmetic():
            return self._matrix(Samples(DenseFeatures(values))).to(values.dtype).to(values.device)

    @abstractmethod
    def _matrix(self, samples: Samples) -> Tensor:
        """The kernel matrix, which the caller must not change."""
