"""A source as `Features`: shifted, scaled and moved to the device, one block at a time."""

import warnings
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from .._core.features import DenseFeatures, Features
from .._core.memory import BLOCK_ENTRIES, capacity
from .._core.shards import Shards
from .._core.tensors import to_numpy
from .sources import DenseSource, Source, SparseSource

_MAPPED_COPY_BYTES = 2**26


@dataclass
class StreamedFeatures(Features):
    """(source − shift) · factor. The arithmetic is in float64, so units leave no trace."""

    source: Source
    shift: Tensor
    factor: Tensor
    dtype: torch.dtype
    device: torch.device
    shards: Shards

    def __post_init__(self) -> None:
        self.shape = self.source.shape

    def read(self, columns: slice | Tensor) -> Tensor:
        index = columns if isinstance(columns, slice) else to_numpy(columns)
        block = self.source.read(index).sub_(self.shift[index]).mul_(self.factor[index])
        return block.to(self.dtype).to(self.device)

    def rows(self, indices: Tensor) -> Features:
        return replace(self, source=self.source.rows(to_numpy(indices)))

    def dense(self) -> Tensor:
        n, d = self.shape
        whole = super().dense()
        if isinstance(self.source, SparseSource) and n * d > BLOCK_ENTRIES:
            warnings.warn(
                f"This method needs a dense copy of the sparse matrix ({whole.nbytes / 1e9:.2f} "
                "GB). KAUFS and MKAUFS need none with the default alignment and built-in kernels.",
                stacklevel=2,
            )
        return whole

    def __rmatmul__(self, left: Tensor) -> Tensor:
        left = left.double()
        shift, factor = self.shift.to(self.device), self.factor.to(self.device)
        product = self.source.premultiply(left) - left.sum(1, keepdim=True) * shift
        return product.mul_(factor).to(self.dtype)

    def settled(self) -> Features:
        """A working copy, unless the source is sparse, a large file or too large to copy."""
        if not isinstance(self.source, DenseSource):
            return self
        limit = capacity(self.device) // 8 if self.source.mapping is None else _MAPPED_COPY_BYTES
        if self.shape[0] * self.shape[1] * self.dtype.itemsize > limit:
            return self
        return DenseFeatures(self.dense(), self.shards)

    def oriented(self) -> Features:
        """`settled`, with each centred column signed so that its long tail points up.

        W mixes columns with non-negative weights, so their signs would otherwise matter.
        """
        Z = self.settled()
        skew = Z.per_column(lambda block: block.pow(3).mean(0) + 1e-4 * block[0])
        signs = torch.where(skew < 0, -1.0, 1.0)
        if isinstance(Z, DenseFeatures):
            Z.values.mul_(signs)
            return Z
        return replace(self, factor=self.factor * signs.to(self.factor.device))
