"""Where y comes from: the caller's argument, or the (x, y) pairs of a loader."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._core.wording import warning_once
from .labels import as_array, in_order_of
from .target import Target, check_length


class GivenLabels:
    """A y that the caller passed, for all the rows of X.

    `row_labels` is the index of X, if it has one, and `kind` is the value of `supervised`.
    """

    def __init__(self, y: Any, row_labels: Any, kind: Any) -> None:
        if y is None:
            raise ValueError("supervised=True requires y to be passed, but the target y is None.")
        self.target = Target.of(in_order_of(y, row_labels, "y"), kind)
        self.all_strata: np.ndarray | None = None  # only a sample needs them

    def strata(self, rows: np.ndarray) -> np.ndarray:
        """Return the stratum of each of these rows, so that a sample can keep every class."""
        if self.all_strata is None:
            self.all_strata = self.target.sampling_strata()
        # If y is too short, the indices are clipped here, and `on` reports the wrong length later.
        return self.all_strata.take(rows, mode="clip")

    def on(self, rows: np.ndarray | None, n: int) -> Target:
        """Return the target for these `rows` of all `n`, or for every row if `rows` is None."""
        check_length(self.target, n)
        return self.target if rows is None else self.target[rows]


class StreamedLabels:
    """The y of a loader, collected as its batches go by.

    Embeddings are large, so the y of rows that have left the sample is dropped. `kind` is the
    value of `supervised`.
    """

    def __init__(self, kind: Any = None) -> None:
        self.kind = kind
        self.parts: list[np.ndarray] = []  # the y that is still held, in pieces
        self.rows: list[np.ndarray] = []  # for each piece, the indices of its rows, ascending
        self.count = 0  # the number of rows that have gone by

    def add(self, y: Any, size: int) -> None:
        """Store the y of the next batch, which has `size` rows."""
        if isinstance(y, list | tuple) and all(isinstance(item, Tensor) for item in y):
            y = torch.stack(list(y), dim=1)  # torch collates lists column by column
        values = as_array(y).copy()  # a loader may fill the same tensor again
        if values.shape[:1] != (size,):
            raise ValueError(
                f"The batch at row {self.count} has {size} rows, but a y of shape {values.shape}."
            )
        self.parts.append(values)
        self.rows.append(np.arange(size) + self.count)
        self.count += size

    def strata(self, rows: np.ndarray) -> np.ndarray:
        """Return the stratum of each of these rows, and forget the y of the others.

        So `rows` must include every row that has gone by and may yet be asked for.
        """
        # Doubts about y are reported by `on`, which sees the final sample.
        with warning_once(already=True):
            return Target.of(self.values(rows), self.kind, is_part=True).sampling_strata()

    def on(self, rows: np.ndarray | None, n: int) -> Target:
        """Return the target for these `rows` of all `n`, or for every row if `rows` is None."""
        if rows is None:
            rows = np.arange(n)
        return Target.of(self.values(rows), self.kind)

    def values(self, rows: np.ndarray) -> np.ndarray:
        """Return the y of these rows, given in ascending order, and forget that of the others."""
        row_shapes = {part.shape[1:] for part in self.parts}
        if len(row_shapes) > 1:
            raise ValueError("The y of the (x, y) pairs differ in shape.")
        positions = np.concatenate(self.rows).searchsorted(rows)
        values = np.concatenate(self.parts)[positions]
        self.parts = [values]
        self.rows = [rows]
        return values
