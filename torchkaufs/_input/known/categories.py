"""`categorical_features`: which columns hold categories, and X with numbers in their place.

From here on, a categorical column is a column of X whose numbers are only told apart, and never
compared. So it is sampled, weighted and streamed like any other. `_input/levels.py` then finds its
levels in the sample.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._core.checks import is_integer
from ..containers.arrays import column_labels, unmasked
from ..containers.frames import Frame, level_codes

FROM_DTYPE = "from_dtype"


@dataclass(frozen=True)
class Categorical:
    """The columns that the caller has named. The width of a loader is not known until later."""

    positions: list[int]
    mask_length: int | None = None
    """If they came as a mask, its length."""

    @classmethod
    def of(cls, given: Any, X: Any) -> "Categorical":
        """From None, "from_dtype", a mask, or one or several names or positions."""
        if given is None:
            return cls([])
        if isinstance(given, str) and given == FROM_DTYPE:
            frame = Frame.of(X)
            return cls(frame.declared_categories() if frame else [])

        labels = column_labels(X)
        items = _as_list(given, labels)
        if items and all(isinstance(item, bool | np.bool_) for item in items):
            return cls(np.flatnonzero(items).tolist(), mask_length=len(items))
        positions = sorted({j for item in items for j in _positions_of(item, labels)})
        if len(items) > 2 and all(is_integer(item) and item in (0, 1) for item in items):
            raise ValueError(
                "categorical_features holds only zeros and ones, which would be read as positions. "
                "Pass a mask as booleans."
            )
        return cls(positions)

    def coded(self, X: Any) -> Any:
        """X with codes for any of these columns that is not made of numbers. X stays as it is."""
        if not self.positions:
            return X
        frame = Frame.of(X)
        if frame:
            self.check_width(len(frame.labels))
            return replace(frame, categorical=frame.categorical.union(self.positions))

        cells = np.array(X, dtype=object) if isinstance(X, list | tuple) else X
        if not isinstance(cells, np.ndarray) or cells.ndim != 2 or cells.dtype.kind not in "OUST":
            return X
        self.check_width(cells.shape[1])
        cells = unmasked(cells).astype(object)  # a copy
        for j in self.positions:
            cells[:, j] = level_codes(cells[:, j], j)
        return cells

    def mask(self, width: int) -> Tensor:
        """Of shape (width,), on the host."""
        self.check_width(width)
        mask = torch.zeros(width, dtype=torch.bool, device="cpu")
        mask[self.positions] = True
        return mask

    def check_width(self, width: int) -> None:
        if self.mask_length not in (None, width):
            raise ValueError(
                f"categorical_features is a mask of length {self.mask_length}, but X has {width} "
                "columns."
            )
        if self.positions and self.positions[-1] >= width:
            raise ValueError(
                f"categorical_features takes positions from 0 to {width - 1}; "
                f"got {self.positions[-1]}."
            )


def _as_list(given: Any, labels: list[Any]) -> list[Any]:
    if isinstance(given, Mapping):
        raise ValueError("categorical_features takes a list of the columns, not a mapping.")
    is_labelled_mask = hasattr(given, "iloc") and given.ndim == 1 and given.dtype == bool
    if is_labelled_mask and len(labels) == len(given) and set(given.index) == set(labels):
        given = given if list(given.index) == labels else given.loc[labels]
    if hasattr(given, "tolist"):
        given = given.tolist()
    is_single = isinstance(given, str) or not isinstance(given, Iterable)
    return [given] if is_single else list(given)


def _positions_of(item: Any, labels: list[Any]) -> list[int]:
    """An integer is a position. A name stands for every column that has it."""
    if is_integer(item) and item >= 0:
        return [int(item)]
    if not isinstance(item, str):
        raise ValueError(
            f"categorical_features takes names, positions from 0, a mask or {FROM_DTYPE!r}; "
            f"got {item!r}."
        )
    positions = [j for j, label in enumerate(labels) if label == item]
    if not positions:
        hint = "" if labels else " Names need a DataFrame with string column names."
        raise ValueError(f"categorical_features names {item!r}, which is not a column of X.{hint}")
    return positions
