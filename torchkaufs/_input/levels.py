"""The levels of the categorical columns, on the distinct rows of the sample.

Missing is a level like any other, and the rare levels are pooled into one. Levels are numbered in
the order in which they first occur, so their names do not matter.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from .._core.indicators import IndicatorFeatures
from .._core.memory import spans
from .._core.repeats import DistinctRows
from .._core.tensors import to_numpy, upload
from .._core.wording import listed, warn
from .outliers.notices import DataWarning
from .scan import Names

_FEWEST_ROWS = 5
"""A level on fewer distinct rows is rare: its mean would be mostly noise."""

_LARGE_SHARE = 0.02
"""But a level that recurs, and has this share of the weight, is not. A table of a few categorical
columns has only a few distinct rows, each of which stands for many."""

_MOST_LEVELS = 255
"""The lightest of any more are pooled too, as time and memory grow with the levels."""

_MOSTLY = 0.5
"""With this share of its known cells in rare levels, a column gets a warning."""

_NO_COVERAGE = 0.01
"""A smaller `Levels.coverage` makes no difference, so the other columns need not be counted."""

_REMEDY = (
    "If such a column is an identifier, exclude it. If it is a quantity, pass it as a number. "
    "Otherwise merge its rare levels into larger ones."
)


class Identifiers(DataWarning):
    def __init__(self, columns: list[int], names: Names) -> None:
        super().__init__(columns, names)
        self.columns = columns
        self.names = names

    def __str__(self) -> str:
        where = listed(self.columns, lambda j: repr(self.names[j]) if self.names else f"column {j}")
        return self.describe(where, _REMEDY)

    @staticmethod
    def describe(columns: str, remedy: str) -> str:
        return (
            f"Most cells are in rare levels, as those of an identifier are, in {columns}. A level "
            "is one value of a categorical column. The rare levels, and all but the "
            f"{_MOST_LEVELS} commonest, are merged into one, so what they tell is lost. {remedy}"
        )


@dataclass(frozen=True)
class Levels:
    """Of c categorical columns, on n rows. All of it is on the host."""

    is_categorical: Tensor
    """Shape (d,)."""
    codes: np.ndarray
    """Shape (n, c): the level of each cell, from 0. An excluded column has a single level."""
    coverage: float
    """Of all combinations of the values in X and y, the share that occurs. It is near 0 unless the
    table has only a few columns, all with few values."""

    @classmethod
    def of(
        cls, rows: DistinctRows, is_categorical: Tensor, is_excluded: Tensor, names: Names
    ) -> "Levels":
        """Find the levels, and warn of any column that looks like an identifier."""
        columns = np.flatnonzero(is_categorical)
        row_weights = to_numpy(rows.weights).astype(np.float64)
        codes = np.zeros((len(row_weights), len(columns)), dtype=np.uint8, order="F")
        identifiers = []
        for span in spans(len(columns), len(row_weights)):
            block = to_numpy(rows.X.read(upload(columns[span], rows.X.device)))
            for place, cells in enumerate(block.T, start=span.start):
                if is_excluded[columns[place]]:
                    continue
                codes[:, place], is_rare = pooled_levels(cells, row_weights)
                known_weights = row_weights * np.isfinite(cells)
                is_mostly_rare = known_weights @ is_rare > _MOSTLY * known_weights.sum()
                if is_mostly_rare and is_rare.sum() >= _FEWEST_ROWS:
                    identifiers.append(int(columns[place]))
        if identifiers:
            warn(Identifiers(identifiers, names))
        is_numeric = ~is_categorical & ~is_excluded
        return cls(is_categorical, codes, _coverage(rows, codes, is_numeric))

    @property
    def columns(self) -> np.ndarray:
        """Shape (c,): their indices in X."""
        return np.flatnonzero(self.is_categorical)

    @property
    def n_indicators(self) -> np.ndarray:
        """Shape (c,): one for each level. Two levels need only one, and a single level none."""
        n_levels = self.codes.max(axis=0).astype(np.int64) + 1
        return np.where(n_levels > 2, n_levels, n_levels - 1)

    def varies(self) -> Tensor:
        """Shape (d,): whether a column is categorical, and has more than one level."""
        varies = torch.zeros_like(self.is_categorical)
        varies[self.is_categorical] = torch.from_numpy(self.n_indicators > 0)
        return varies

    def owners(self) -> Tensor:
        """For each of the `indicators`, its column of X."""
        return torch.from_numpy(self.columns.repeat(self.n_indicators))

    def indicators(self, dtype: torch.dtype, device: torch.device) -> IndicatorFeatures:
        counts = self.n_indicators
        places = np.arange(len(counts)).repeat(counts)
        levels = np.arange(counts.sum()) - (counts.cumsum() - counts)[places]
        return IndicatorFeatures(
            codes=upload(np.ascontiguousarray(self.codes), device),
            places=upload(places, device),
            levels=upload(levels.astype(np.uint8), device),
            dtype=dtype,
        )


def pooled_levels(cells: np.ndarray, row_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, its level; and whether that is the one in which the rare levels are pooled."""
    codes = _by_first_occurrence(np.where(np.isfinite(cells), cells, np.inf))
    n_rows = np.bincount(codes)
    weights = np.bincount(codes, row_weights)
    recurs = (n_rows > 1) | (
        weights >= _FEWEST_ROWS * row_weights.min()
    )  # a row may stand for many
    is_large = recurs & (weights >= _LARGE_SHARE * weights.sum())
    is_common = (n_rows >= _FEWEST_ROWS) | is_large

    heaviest_first = np.argsort(-weights * is_common, kind="stable")
    is_common[heaviest_first[_MOST_LEVELS:]] = False
    is_rare = ~is_common[codes]
    return _by_first_occurrence(np.where(is_rare, -1, codes)), is_rare


def _coverage(rows: DistinctRows, codes: np.ndarray, is_numeric: Tensor) -> float:
    numeric = np.flatnonzero(is_numeric & (rows.moments.deviation.cpu() > 0))
    parts = chain(
        codes.T,
        (to_numpy(rows.X.read(slice(j, j + 1)))[:, 0] for j in numeric.tolist()),
        (to_numpy(label.values) for label in rows.labels),
    )
    coverage = float(len(codes))
    for values in parts:
        coverage /= len(np.unique(values, axis=0 if values.ndim > 1 else None))
        if coverage < _NO_COVERAGE:
            return 0.0
    return min(coverage, 1.0)


def _by_first_occurrence(values: np.ndarray) -> np.ndarray:
    """Number the distinct values in the order in which they first occur."""
    _, first_rows, codes = np.unique(values, return_index=True, return_inverse=True)
    return first_rows.argsort().argsort()[codes]
