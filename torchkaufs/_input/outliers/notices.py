"""Warnings about the data. Each keeps its facts, so that the command can name lines of a file."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._core.shards import Shards
from ..._core.tensors import to_numpy
from ..._core.wording import listed, warn
from ..sampling import Sample
from ..scan import Names
from .detection import Outliers

_MOST_VALUES = 3
"""A warning names so many outlying values, and counts the rest."""

_FEWEST_ROWS = 12
_FEWEST_ROWS_IF_FIRST = 5
"""With fewer rows, counts may rise one by one by chance. Row numbers usually stand first."""


class DataWarning(UserWarning):
    """Something in X that the caller should look at."""


class OutlierWarning(DataWarning):
    def __init__(self, rows: list[int], cells: dict[float, list[int]], names: Names) -> None:
        """`cells` gives the columns that hold each value."""
        super().__init__(rows, cells, names)
        self.rows = rows
        self.cells = cells
        self.names = names

    def __str__(self) -> str:
        remedy = "replace it with NaN and pass nan_policy='omit'"
        text = self.describe("row {}".format, lambda j: _column(j, self.names), remedy)
        return f"{text} Positions count from 0, and transform passes these values on unchanged."

    def describe(self, row: Callable[[int], str], column: Callable[[int], str], remedy: str) -> str:
        parts = ["The selection ignores outliers in the data."]
        if self.rows:
            where = listed(self.rows, row)
            parts.append(
                "These rows are far from the others in many columns, as if in other units: "
                f"{where}."
            )
            parts.append("Correct or drop such rows.")
        commonest = sorted(self.cells, key=lambda value: -len(self.cells[value]))
        for value in commonest[:_MOST_VALUES]:
            where = listed(self.cells[value], column, 5)
            parts.append(f"The value {value:.10g} is far from the others in {where}.")
        if len(commonest) > _MOST_VALUES:
            parts.append(f"So are {len(commonest) - _MOST_VALUES} more values.")
        if self.cells:
            parts.append(f"If such a value marks a missing cell, {remedy}; otherwise correct it.")
        return " ".join(parts)


class RowNumbers(DataWarning):
    def __init__(self, columns: list[int], names: Names) -> None:
        super().__init__(columns, names)
        self.columns = columns
        self.names = names

    def __str__(self) -> str:
        where = listed(self.columns, lambda j: _column(j, self.names))
        return f"Taken as features: {where}. Drop or exclude them if they are row numbers."


def _column(index: int, names: Names) -> str:
    return f"column {index}" + ("" if names is None else f" ({names[index]!r})")


def report_outliers(outliers: Outliers, names: Names, shards: Shards) -> bool:
    """Warn, in every process, if any has an outlier; and say whether one has."""
    _, columns, values = outliers.cells
    local_pairs = np.unique(np.column_stack([columns + shards.offset, values]), axis=0).tolist()
    columns_by_value: dict[float, list[int]] = defaultdict(list)
    for pairs in shards.gather(local_pairs):
        for column, value in pairs:
            columns_by_value[value].append(int(column))
    if not columns_by_value and not len(outliers.rows):
        return False
    warn(OutlierWarning(outliers.rows.tolist(), dict(columns_by_value), _all_names(names, shards)))
    return True


def report_row_numbers(sample: Sample, ignored: Tensor, names: Names, shards: Shards) -> None:
    """Warn of columns that count the rows.

    Where the rows are sorted by group, such a column tells the groups apart, and is picked.
    """
    n = sample.scan.n_rows
    moments = sample.scan.moments
    # n consecutive integers have the range n − 1 and the variance (n² − 1) / 12.
    has_range = moments.high - moments.low == n - 1
    has_variance = (12 * moments.deviation.square() - (n * n - 1)).abs() < 1e-4 * n * n
    is_first = torch.arange(len(ignored), device="cpu") + shards.offset == 0
    has_enough_rows = n >= torch.where(is_first, _FEWEST_ROWS_IF_FIRST, _FEWEST_ROWS)
    suspects = np.flatnonzero(has_range & has_variance & has_enough_rows & ~ignored)
    if len(suspects):
        values = to_numpy(sample.X.read(torch.from_numpy(suspects)))
        offsets = values - sample.row_indices()[:, None]
        suspects = suspects[np.ptp(offsets, axis=0) == 0]
    found = [j for part in shards.gather((suspects + shards.offset).tolist()) for j in part]
    if found:
        warn(RowNumbers(found, _all_names(names, shards)))


def _all_names(names: Names, shards: Shards) -> Names:
    parts: Sequence[Any] = shards.gather(names)
    return None if None in parts else [name for part in parts for name in part]
