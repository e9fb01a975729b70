"""What a categorical pick does to y: the two levels that differ most, and by how much."""

from typing import NamedTuple

import numpy as np
import torch

from .._core.tensors import to_numpy
from .._input.known.target import Target
from .._input.levels import pooled_levels
from ._effects import MOST_ROWS, cox_coefficients
from ._folds import sample_of
from ._formulas import ratio
from ._score_names import class_names, has_one_class_column
from ._task import Task

_LEAST_SHARE = 0.25
"""Of a typical level's weight. A lighter level would be the highest or the lowest by luck."""


class LevelEffect(NamedTuple):
    high_row: int | None
    low_row: int | None
    """A row of X in the level with the highest outcome, and one in that with the lowest. None
    stands for the pooled rare levels."""
    kind: str
    """One of "share", "mean" and "hazard ratio"."""
    sizes: tuple[float, ...]
    """A class's share or the mean of y in those two levels; or the ratio of their hazards."""
    class_name: str | None = None


def level_effect(task: Task, column: int) -> LevelEffect | None:
    """None if the column has no two common levels, or y has several columns."""
    rows, weights = sample_of(task, np.arange(task.n_rows), MOST_ROWS)
    target = task.target.on(rows, weights)
    outcomes = _outcomes(target)
    cells = to_numpy(task.source.rows(rows).read(torch.tensor([column], device="cpu")))[:, 0]
    codes, is_rare = pooled_levels(cells, weights)
    totals = np.bincount(codes, weights)
    common = np.flatnonzero(totals >= _LEAST_SHARE * np.median(totals))
    if outcomes is None or len(common) < 2:
        return None

    members = (codes == common[:, None]) * weights  # (levels, n)
    means = members @ outcomes / totals[common, None]  # (levels, c)
    # The class whose share differs most. The two of two classes tie, and the rarer is named.
    spreads = np.ptp(means, axis=0).round(9)
    outcome = np.lexsort([weights @ outcomes, -spreads])[0]
    means = means[:, outcome]
    if target.survival is not None:
        # The observed events over those that the hazard of all rows would give.
        events = target.survival[:, 0]
        means = ratio(members @ events, members @ (events - outcomes[:, 0]), otherwise=1)
    high = means.argmax()
    low = means.argmin()
    if high == low:
        return None

    def row_in(level: int) -> int | None:
        place = np.flatnonzero(codes == common[level])[0]
        return None if is_rare[place] else int(rows[place])

    ends = row_in(int(high)), row_in(int(low))
    if target.survival is not None:
        is_high = (codes == common[high]).astype(np.float64)[:, None]
        in_either = (members[high] + members[low])[:, None]
        (beta,) = cox_coefficients(is_high, in_either, target.survival)
        return LevelEffect(*ends, "hazard ratio", (float(np.exp(beta)),))
    if target.classes:
        return LevelEffect(*ends, "share", (means[high], means[low]), class_names(target)[outcome])
    return LevelEffect(*ends, "mean", (means[high], means[low]))


def _outcomes(target: Target) -> np.ndarray | None:
    """One-hot classes, the one number, or the martingale residuals of survival."""
    if has_one_class_column(target):
        return (target.classes[0][:, None] == np.arange(len(target.labels[0]))).astype(np.float64)
    if target.classes or sum(part.shape[1] for part in target.numbers) > 1:
        return None
    return target.numbers[0].astype(np.float64)
