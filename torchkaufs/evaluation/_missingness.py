"""A warning for columns in which being missing tells y, as below a limit of detection."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from .._core.tensors import to_numpy
from .._core.wording import listed, warn
from .._input.known.target import Target
from .._input.outliers.notices import DataWarning
from .._input.scan import Names
from .._input.stored import StoredFeatures
from ._scoring import outputs

_LEAST_CORRELATION = 0.3
"""Between being missing and y. With many rows, a far weaker one is significant but harmless."""
_FALSE_ALARMS = 1e-3
"""The chance of a warning if cells are missing at random, over all columns together."""
_MOST_OUTPUTS = 64
"""Of a wide y, such as embeddings, so many columns are checked."""


class MissingnessPredicts(DataWarning):
    def __init__(self, columns: list[int], names: Names) -> None:
        super().__init__(columns, names)
        self.columns = columns
        self.names = names

    def __str__(self) -> str:
        return self.describe(str if self.names is None else self._name)

    def _name(self, column: int) -> str:
        assert self.names is not None
        return repr(self.names[column])

    def describe(self, name: Callable[[int], str]) -> str:
        noun = "column" if len(self.columns) == 1 else "columns"
        return (
            f"Missingness predicts y in the {noun} {listed(self.columns, name)}. That is, whether "
            "a cell is missing tells something about y. Directions and effects are computed from "
            "the cells that are there, and a model sees the column's mean in place of a missing "
            "cell. If a cell is missing because it is below a detection limit, fill in a low "
            "value."
        )


def warn_of_missingness(
    source: StoredFeatures, is_used: np.ndarray, target: Target, names: Names
) -> None:
    """`target` has the rows of `source`. Only the columns that are used count."""
    n_missing = source.shape[0] - source.scan().moments.observed.numpy()
    has_gaps = is_used & (n_missing > 0) & (n_missing < source.shape[0])
    if not has_gaps.any():
        return
    Y = np.hstack(outputs(target))[:, :_MOST_OUTPUTS].astype(np.float64)
    centred = np.ma.masked_invalid(Y)
    centred = (centred - centred.mean(axis=0)).filled(0)
    unit_Y = centred / np.linalg.norm(centred, axis=0).clip(min=np.finfo(np.float64).tiny)
    level = _FALSE_ALARMS / (has_gaps.sum() * Y.shape[1])  # Bonferroni's

    found = []
    for span, block in source.blocks():
        is_missing = ~to_numpy(block.isfinite())[:, has_gaps[span]]  # (n, m)
        columns = span.start + np.flatnonzero(has_gaps[span])
        lengths = np.sqrt(len(Y) * is_missing.var(axis=0))
        correlations = np.abs(unit_Y.T @ is_missing) / lengths  # (c, m)
        for j in np.flatnonzero(correlations.max(axis=0) >= _LEAST_CORRELATION):
            if _p_value(is_missing[:, j], Y[:, correlations[:, j].argmax()]) < level:
                found.append(int(columns[j]))
    if found:
        warn(MissingnessPredicts(found, names))


def _p_value(is_missing: np.ndarray, y: np.ndarray) -> float:
    """Fisher's exact test for an indicator, and Mann and Whitney's for a number."""
    is_missing = is_missing[~np.isnan(y)]
    y = y[~np.isnan(y)]
    if is_missing.all() or not is_missing.any():
        return 1.0
    if len(np.unique(y)) == 2:
        return stats.fisher_exact(stats.contingency.crosstab(is_missing, y).count).pvalue
    return stats.mannwhitneyu(y[is_missing], y[~is_missing]).pvalue
