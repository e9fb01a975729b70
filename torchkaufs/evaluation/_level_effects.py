"""What a categorical pick does to y: the two levels that differ most, and by how much."""

from typing import NamedTuple

import numpy as np
import torch

from .._core.tensors import to_numpy
from .._input.known.target import Target
from .._input.levels import pooled_levels
from ._effects import MOST_ROWS, cox_coefficients, residuals
from ._folds import sample_of
from ._score_names import class_names, has_one_class_column
from ._task import Task

_ENOUGH_ROWS = 20
"""A level with fewer rows would be the highest or the lowest by luck, unless most have as few."""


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
    Y = _outcomes(target)  # (n, c)
    cells = to_numpy(task.source.rows(rows).read(torch.tensor([column], device="cpu")))[:, 0]
    codes, is_rare = pooled_levels(cells, weights)
    sizes = np.bincount(codes)
    common = np.flatnonzero(sizes >= min(_ENOUGH_ROWS, np.median(sizes) / 4))
    if Y is None or len(common) < 2:
        return None

    confounders = task.read_confounders()
    basis = np.empty((len(rows), 0)) if confounders is None else confounders.basis(rows)
    means = _level_means(Y, codes, basis, weights)[common]  # (levels, c)
    # Show the class whose share differs most. With only two, they tie, and the rarer is shown.
    shown = np.lexsort([weights @ Y, -np.ptp(means, axis=0).round(9)])[0]
    highest = means[:, shown].max()
    lowest = means[:, shown].min()
    if np.isclose(highest, lowest, rtol=1e-12, atol=0):
        return None
    is_high = codes == common[means[:, shown].argmax()]
    is_low = codes == common[means[:, shown].argmin()]

    def a_row(is_member: np.ndarray) -> int | None:
        place = is_member.argmax()
        return None if is_rare[place] else int(rows[place])

    ends = a_row(is_high), a_row(is_low)
    if target.survival is not None:
        W = (weights * (is_high | is_low))[:, None]
        contrast = residuals(is_high[:, None].astype(np.float64), W, basis)
        (beta,) = cox_coefficients(contrast, W, target.survival)
        return LevelEffect(*ends, "hazard ratio", (float(np.exp(beta)),))
    if target.classes:
        shares = min(highest, 1), max(lowest, 0)
        return LevelEffect(*ends, "share", shares, class_names(target)[shown])
    return LevelEffect(*ends, "mean", (highest, lowest))


def _level_means(
    Y: np.ndarray, codes: np.ndarray, basis: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The mean of Y in each level, at the mean of the confounders: an analysis of covariance."""
    design = np.column_stack([codes[:, None] == np.arange(codes.max() + 1), basis])
    roots = np.sqrt(weights)[:, None]
    coefficients = np.linalg.lstsq(design * roots, Y * roots, rcond=None)[0]
    return coefficients[: codes.max() + 1]


def _outcomes(target: Target) -> np.ndarray | None:
    """One-hot classes, the one number, or the martingale residuals of survival."""
    if has_one_class_column(target):
        return (target.classes[0][:, None] == np.arange(len(target.labels[0]))).astype(np.float64)
    if target.classes or sum(part.shape[1] for part in target.numbers) > 1:
        return None
    return target.numbers[0].astype(np.float64)
