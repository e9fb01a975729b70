"""A sparse matrix that only multiplies."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from .tensors import upload


class SparseRows(NamedTuple):
    """Compressed rows, in which repeated entries add up.

    `embedding_bag` is this product by another name. Unlike a sparse tensor it exists on every
    device, sums in a fixed order, and needs no host sync to build.
    """

    starts: Tensor
    """For each row, the position of its first entry."""
    columns: Tensor
    values: Tensor

    @classmethod
    def from_scipy(cls, csr: Any, dtype: torch.dtype, device: torch.device) -> "SparseRows":
        starts = upload(csr.indptr[:-1], device)
        columns = upload(csr.indices, device)
        return cls(starts, columns, upload(csr.data, device, dtype))

    def __matmul__(self, dense: Tensor) -> Tensor:
        return embedding_bag(
            self.columns,
            dense.contiguous(),
            self.starts,
            mode="sum",
            per_sample_weights=self.values,
        )
