"""The files of NumPy, SciPy and torch."""

import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .. import limits
from ..table import Table
from .choosing import checked_matrix, choose, vectors


def read_npy(path: Path) -> Table:
    return Table(checked_matrix(np.lib.format.open_memmap(path, mode="r")))


def read_npz(path: Path, wanted: str | None) -> Table:
    limits.check_archive(path, limits.BINARY_LIMIT)
    with np.load(path, allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive):
            limits.check_declared(archive["shape"], 0)
            choose(["data"], wanted)
            return Table(checked_matrix(scipy.sparse.load_npz(path)))
        return _one_of(_plain_arrays(archive, wanted), wanted)


def _plain_arrays(archive: Any, wanted: str | None) -> dict[str, np.ndarray]:
    """Those that need no unpickling."""
    found = {}
    for name in archive:
        try:
            found[name] = archive[name]
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            cause = (
                f"{name!r} holds Python objects, which are never unpickled, because that could "
                "run code."
            )
            if name == (wanted or "X") or len(archive) == 1:
                raise ValueError(f"{cause} Save it as numbers.") from None
            warnings.warn(f"{cause} It was left out.", stacklevel=2)
    return {name: array for name, array in found.items() if isinstance(array, np.ndarray)}


def read_pt(path: Path, wanted: str | None) -> Table:
    """With `weights_only`, torch rebuilds tensors and plain containers, and runs no other code."""
    import pickle

    import torch

    if zipfile.is_zipfile(path):
        limits.check_archive(path, limits.BINARY_LIMIT)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            torch.sparse.check_sparse_tensor_invariants(),
        ):
            saved = torch.load(path, "cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise ValueError(
            "it holds Python objects other than tensors, which are never unpickled, because that "
            "could run code. Save a tensor, or a dict of tensors."
        ) from None
    named = ((name, value) for name, value in _leaves(saved, "") if torch.is_tensor(value))
    return _one_of({name: _as_array(t) for name, t in named if t.ndim in (1, 2)}, wanted)


def _leaves(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, Mapping | list | tuple):
        yield name or "X", value
        return
    for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
        yield from _leaves(item, f"{name}/{key}" if name else str(key))


def _as_array(tensor: Any) -> Any:
    tensor = tensor.detach()
    is_dense = "sparse" not in str(tensor.layout)
    limits.check_declared((*tensor.shape, 1)[:2], None if is_dense else 0, tensor.itemsize)
    tensor = tensor.float() if tensor.is_floating_point() and tensor.itemsize < 4 else tensor
    if is_dense or tensor.ndim == 1:
        return tensor.to_dense().numpy()
    entries = tensor.to_sparse_coo().coalesce()
    return scipy.sparse.csr_array(
        (entries.values().numpy(), entries.indices().numpy()), tensor.shape
    )


def _one_of(arrays: dict[str, Any], wanted: str | None) -> Table:
    """A matrix, with the arrays that have an entry for each of its rows set aside."""
    tables = [name for name, array in arrays.items() if array.ndim == 2]
    wide = [name for name in tables if name in ("X", wanted) or 1 not in arrays[name].shape]
    X = checked_matrix(arrays.pop(choose(wide or tables, wanted, ["X"])))
    dense = {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}
    return Table(X, aside=vectors(dense, X.shape[0]))
