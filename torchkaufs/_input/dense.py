"""The caller's array, memory map or tensor."""

import mmap
from copy import copy
from functools import reduce
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from .._core.inliers import only_between
from .._core.memory import cached_spans, capacity, large_empty, spans
from .._core.progress import track
from .._core.tensors import CPU, copy_to_tensor, shared_tensor, to_numpy, upload
from .scan import Scan
from .stored import Bounds, Cells, StoredFeatures, fits_in_float32

Index = slice | np.ndarray | Tensor

_FEWEST_ROWS = 256
"""Of one tile of a scan. With fewer, merging the tiles would cost more than reading them."""

_MAPPED_COPY_BYTES = 2**26
"""A memory map is there to save memory, so only so small a working copy of it is made."""


class ArrayFeatures(StoredFeatures):
    """Dense `values`, or some of their rows, read as `dtype`."""

    def __init__(self, values: Any, dtype: torch.dtype = torch.float64) -> None:
        self.values = values
        self.shape = (values.shape[0], values.shape[1])
        self.dtype = dtype
        self.device = values.device if isinstance(values, Tensor) else CPU
        self.caller_device = self.device
        self.memory_map = _memory_map_of(values)
        self._row_indices: Tensor | None = None  # on the device; None for all rows
        self._bounds: Tensor | None = None  # (2, d); cells outside are read as missing

    def read(self, columns: Index) -> Tensor:
        return self._tile(slice(None), columns)

    def rows(self, indices: Tensor | np.ndarray) -> "ArrayFeatures":
        indices = upload(indices, self.device)
        result = copy(self)
        result._row_indices = indices if self._row_indices is None else self._row_indices[indices]
        result.shape = (len(indices), self.shape[1])
        return result

    def blanked(self, bounds: Bounds) -> "ArrayFeatures":
        result = copy(self)
        result._bounds = upload(torch.stack(bounds), self.device, self.dtype)
        result.may_have_missing = True
        return result

    def narrowed(self, dtype: torch.dtype) -> "ArrayFeatures":
        result = copy(self)
        if fits_in_float32(self.values.dtype):
            result.dtype = dtype
        return result

    def detached(self) -> "ArrayFeatures":
        values = self.narrowed(torch.float32).read(slice(None)).cpu()
        return ArrayFeatures(values).checked(self.may_have_missing, self.shards)

    def room_for_copy(self, device: torch.device) -> int:
        """Data that must travel may take half of its new device, and other data an eighth."""
        if device != self.device:
            return capacity(device) // 2
        return capacity(device) // 8 if self.memory_map is None else _MAPPED_COPY_BYTES

    def scan(self) -> Scan:
        """It goes by bands of rows, in which a file is laid out."""
        n, d = self.shape
        strips = cached_spans(d, min(n, _FEWEST_ROWS), self.device)
        bands = cached_spans(n, strips[0].stop, self.device)
        scans = (
            Scan.side_by_side([Scan.of(self._tile(band, strip)) for strip in strips])
            for band in track(bands, "Checking the data")
        )
        return reduce(Scan.followed_by, scans)

    def cells_outside(self, bounds: Bounds, columns: np.ndarray) -> Cells:
        low, high = upload(torch.stack(bounds)[:, columns], self.device, self.dtype)
        found = []
        for band in spans(self.shape[0], len(columns)):
            tile = self._tile(band, columns)
            is_outside = ((tile < low) | (tile > high)) & (tile != 0)
            rows, places = to_numpy(is_outside.nonzero()).T
            found.append(Cells(band.start + rows, columns[places], to_numpy(tile[is_outside])))
        return Cells.joined(found)

    def _tile(self, rows: slice, columns: Index) -> Tensor:
        """A contiguous copy of some rows and columns."""
        if not isinstance(columns, slice):
            columns = upload(columns, self.device)
        if self.memory_map is None:
            tile = copy_to_tensor(self._select(rows, columns), self.dtype)
        else:
            tile = self._tile_of_file(rows, columns, self.memory_map)
        if self._bounds is None:
            return tile
        return only_between(tile, *self._bounds[:, columns].to(self.dtype))

    def _tile_of_file(self, rows: slice, columns: slice | Tensor, memory_map: np.memmap) -> Tensor:
        """The pages of a file stay in the process once read, so this hands them back as it goes."""
        wanted = range(self.shape[0])[rows]
        width = len(range(self.shape[1])[columns]) if isinstance(columns, slice) else len(columns)
        tile = large_empty((len(wanted), width), self.dtype, CPU)
        entries_for_each_row = self.values.size // self.shape[0]  # with those that are passed over
        # Halving the width makes a span cover two `BLOCK_ENTRIES` of the file, 32 MB in float32.
        # Longer spans hand the pages back less often, and hold more of them in the meantime.
        for span in spans(len(wanted), entries_for_each_row // 2):
            part = wanted[span]
            tile[span] = shared_tensor(self._select(slice(part.start, part.stop), columns))
            # In copy-on-write mode the pages may be the only copy of the caller's changes.
            if memory_map.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
                cast(mmap.mmap, memory_map.base).madvise(mmap.MADV_DONTNEED)
        return tile

    def _select(self, span: slice, columns: slice | Tensor) -> Any:
        """Part of the values, in their own type. It may be a view."""
        rows = span if self._row_indices is None else self._row_indices[span]
        if isinstance(rows, Tensor) and isinstance(columns, Tensor):
            rows = rows[:, None]
        if isinstance(self.values, Tensor):
            return self.values[rows, columns]

        row_index = rows.numpy() if isinstance(rows, Tensor) else rows
        column_index = columns.numpy() if isinstance(columns, Tensor) else columns
        takes_columns = isinstance(rows, slice) and isinstance(columns, Tensor)
        if takes_columns and self.values.flags.c_contiguous:
            return self.values[row_index].take(column_index, axis=1)  # quicker than indexing
        return self.values[row_index, column_index]


def _memory_map_of(values: Any) -> np.memmap | None:
    """The memory map of which `values` is a view, if any."""
    while isinstance(values, np.ndarray):
        if isinstance(values, np.memmap) and isinstance(values.base, mmap.mmap):
            return values
        values = values.base
    return None
