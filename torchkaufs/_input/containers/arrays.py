"""AnnData, Hugging Face data sets, masked arrays, and arrays that are stored in chunks.

They are known by their attributes, so none of their libraries is imported.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from ..._core import memory
from ..._core.wording import listed
from ..scan import Names
from .frames import Frame, collected

_MOST_BLOCKS = 4
"""The most that `row_blocks` reads at once, in multiples of `memory.BLOCK_ENTRIES`.

Reading whole chunks spares unpacking a chunk twice. That is worth a few times the usual memory,
but a chunk can be as large as the matrix, so there has to be a limit.
"""


def unwrapped(X: Any) -> Any:
    """Return X in a form that the other readers know.

    A tensor of images is flattened, a Hugging Face `Dataset` becomes its Arrow table, and a lazy
    table is computed. A mapping is refused, and anything else is returned as it is.
    """
    if isinstance(X, Tensor) and X.ndim > 2 and X.layout == torch.strided:
        return X.flatten(1)
    # SciPy's DOK format is a dict too.
    if isinstance(X, Mapping) and not scipy.sparse.issparse(X):
        raise ValueError(
            f"X is a {type(X).__name__} with the keys {listed(X)}. Pass one of its values, or a "
            "DataFrame if they are columns."
        )
    is_hugging_face = hasattr(X, "with_format") and hasattr(X, "num_rows")
    if is_hugging_face:
        # A new format would otherwise forget which columns the caller has chosen.
        return X.with_format("arrow", columns=X.format["columns"])[:]
    return collected(X)


def is_anndata(X: Any) -> bool:
    """Return whether X is an AnnData, in memory or backed by a file."""
    return hasattr(X, "var_names") and hasattr(X, "isbacked")


def column_labels(X: Any) -> list[Any]:
    """Return the column labels of a table or an AnnData, whatever their type.

    For other input, the list is empty.
    """
    if is_anndata(X):
        return list(X.var_names)
    frame = Frame.of(X)
    return [] if frame is None else frame.labels


def column_names(X: Any) -> Names:
    """Return the column labels if X has some and all are strings, and None otherwise."""
    labels = column_labels(X)
    if labels and all(isinstance(label, str) for label in labels):
        return labels
    return None


def row_labels(X: Any) -> Any:
    """Return the index of a pandas table or an AnnData, and None for other input."""
    if is_anndata(X):
        return X.obs_names
    frame = Frame.of(X)
    return None if frame is None else frame.index


def matrix_of(X: Any) -> Any:
    """Return the matrix of an AnnData, which may be on disk, and anything else as it is."""
    if not is_anndata(X):
        return X
    matrix = X.X
    if matrix is None:
        layers = ", ".join(map(repr, X.layers)) or "none"
        raise ValueError(f"The AnnData has no X. Pass one of its layers, which are: {layers}.")
    if hasattr(matrix, "to_memory") and matrix.format == "csc":
        # It is stored column by column, so each block of rows would read the whole file.
        return matrix.to_memory()
    return matrix


def unmasked(values: Any) -> Any:
    """Return a masked array as a plain one with NaN in the masked cells, and others as they are."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return values.data
    # Only floats and objects can hold NaN.
    is_numeric = values.dtype.kind in "biuf"
    dtype = np.result_type(values, np.float32) if is_numeric else object
    return np.ma.filled(values.astype(dtype), np.nan)


def is_on_disk(matrix: Any) -> bool:
    """Return whether this is a matrix that has to be read by slicing.

    Such matrices come from a backed AnnData, HDF5, netCDF, zarr or dask.
    """
    is_stored = any(hasattr(type(matrix), name) for name in ("to_memory", "chunks", "chunking"))
    if not is_stored or is_anndata(matrix):
        return False
    return len(getattr(matrix, "shape", ())) == 2


def height(matrix: Any) -> int:
    """Return the number of rows of a matrix on disk."""
    # After a filter, dask gives NaN for a length that it has not computed.
    if np.isnan(matrix.shape).any():
        raise ValueError("The shape of X is not known yet. Pass X.compute_chunk_sizes().")
    return matrix.shape[0]


def row_blocks(matrix: Any) -> Iterator[Any]:
    """Yield a matrix on disk a few rows at a time, as NumPy arrays or SciPy CSR matrices."""
    n_rows = height(matrix)
    step = _rows_per_read(matrix)
    for start in range(0, n_rows, step):
        block = matrix[start : start + step]
        if hasattr(block, "compute"):  # a slice of a dask array is still lazy
            block = block.compute()
        if hasattr(block, "tocsr"):
            yield block.tocsr()
        else:
            yield np.asarray(unmasked(block))


def _rows_per_read(matrix: Any) -> int:
    """Return how many rows to read at once: a whole number of chunks, unless they are too tall."""
    n_columns = max(1, matrix.shape[1])
    rows_per_block = max(1, memory.BLOCK_ENTRIES // n_columns)

    # For each axis, HDF5 and zarr give the one size of their chunks, and dask the size of each.
    chunk_sizes = getattr(matrix, "chunks", None) or [1]
    rows_per_chunk = int(np.max(chunk_sizes[0]))

    chunks_per_read = max(1, rows_per_block // rows_per_chunk)
    return min(chunks_per_read * rows_per_chunk, _MOST_BLOCKS * rows_per_block)


def stack(blocks: list[Any]) -> Any:
    """Join blocks of rows, which are all tensors, all sparse matrices or all arrays."""
    if isinstance(blocks[0], Tensor):
        return torch.cat(blocks)
    if scipy.sparse.issparse(blocks[0]):
        return scipy.sparse.vstack(blocks, format="csr")
    return np.vstack(blocks)
