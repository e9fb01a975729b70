"""AnnData objects. They are known by their attributes, so anndata is never imported."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from .._core.memory import spans


def is_anndata(X: Any) -> bool:
    return hasattr(X, "var_names") and hasattr(X, "isbacked")


def matrix_of(X: Any) -> Any:
    """The `X` of an AnnData, which may be on disk; anything else as it is."""
    if not is_anndata(X):
        return X
    if (matrix := X.X) is None:
        layers = ", ".join(map(repr, X.layers)) or "none"
        raise ValueError(f"The AnnData has no X. Pass one of its layers, which are: {layers}.")
    is_by_column = hasattr(matrix, "to_memory") and matrix.format == "csc"
    return matrix.to_memory() if is_by_column else matrix  # each row would read the whole file


def is_on_disk(matrix: Any) -> bool:
    """Whether it is the dense or sparse matrix of a backed AnnData."""
    return hasattr(matrix, "to_memory") or type(matrix).__module__.startswith("h5py")


def row_blocks(matrix: Any) -> Iterator[Any]:
    """A matrix on disk, a few rows at a time."""
    return (matrix[rows] for rows in spans(*matrix.shape))


def stack(blocks: list[Any]) -> Any:
    """Blocks of rows of one kind, joined: arrays, sparse matrices or tensors."""
    if isinstance(blocks[0], Tensor):
        return torch.cat(blocks)
    return (
        scipy.sparse.vstack(blocks, "csr")
        if scipy.sparse.issparse(blocks[0])
        else np.vstack(blocks)
    )
