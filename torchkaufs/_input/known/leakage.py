"""A warning for a column of X that nearly is y."""

from collections.abc import Container

import numpy as np
import torch
from scipy.stats import rankdata

from ..._core.features import Features
from ..._core.tensors import to_numpy
from ..._core.wording import warn
from ..outliers.notices import DataWarning
from ..scan import Names
from .target import Target

_NEARLY = 0.98
"""The share of the column's variance that y must explain."""

_FEWEST_ROWS = 20
"""With fewer, an honest column may explain that much by luck."""

_APART = 4
"""A column codes the classes if the means of any two are this many deviations apart."""


class NearlyTarget(DataWarning):
    def __init__(self, column: int, names: Names) -> None:
        super().__init__(column, names)
        self.column = column
        self.names = names

    def __str__(self) -> str:
        name = "" if self.names is None else f" ({self.names[self.column]!r})"
        return self.describe(f"Column {self.column}{name}", "exclude it")

    @staticmethod
    def describe(column: str, remedy: str) -> str:
        return (
            f"{column} nearly is the target: by itself, it predicts the target almost perfectly. "
            f"If new data will not have it, {remedy}."
        )


def report_leak(
    X: Features, columns: np.ndarray, target: Target, names: Names, categorical: Container[int] = ()
) -> None:
    """Of these few `columns`, warn of the first that codes the classes or follows a number."""
    if target.survival is None:
        classes = [np.where(codes < 0, np.nan, codes) for codes in target.classes]
        numbers = [values[:, 0] for values in target.numbers if values.shape[1] == 1]
    else:
        classes = [target.survival[:, 0]]
        numbers = [target.survival[:, 1]]
    checks = [(y, _share_of_classes) for y in classes] + [(y, _share_of_number) for y in numbers]
    if not checks or not len(columns):
        return

    values = to_numpy(X.read(torch.from_numpy(columns.copy()))).astype(np.float64)
    for column, x in zip(columns.tolist(), values.T, strict=True):
        has_levels = column in categorical
        if has_levels:  # missing is one of them
            _, x = np.unique(np.where(np.isfinite(x), x, np.inf), return_inverse=True)
        for y, explained_share in checks:
            is_seen = np.isfinite(x) & np.isfinite(y)
            if is_seen.sum() < _FEWEST_ROWS or not np.ptp(x[is_seen]) or not np.ptp(y[is_seen]):
                continue
            if has_levels:
                share = _share_in_levels(
                    x[is_seen], y[is_seen], explained_share is _share_of_classes
                )
            else:
                share = explained_share(x[is_seen], y[is_seen])
            if share > _NEARLY:
                warn(NearlyTarget(column, names))
                return


def _share_in_levels(levels: np.ndarray, y: np.ndarray, are_classes: bool) -> float:
    """The share of the variance of y, or of its one-hot classes, that lies between the levels."""
    _, levels = np.unique(levels, return_inverse=True)
    sizes = np.bincount(levels)
    n = len(y)
    if n < 2 * len(sizes):
        return 0.0
    if are_classes:
        _, classes = np.unique(y, return_inverse=True)
        pairs, counts = np.unique(np.column_stack([levels, classes]), axis=0, return_counts=True)
        within = n - (counts**2 / sizes[pairs[:, 0]]).sum()
        total = n - (np.bincount(classes) ** 2).sum() / n
    else:
        ranks = rankdata(y)
        within = np.square(ranks - (np.bincount(levels, ranks) / sizes)[levels]).sum()
        total = n * ranks.var()
    return 1 - (within / (n - len(sizes))) / (total / (n - 1))


def _share_of_number(x: np.ndarray, y: np.ndarray) -> float:
    """Spearman's correlation, squared."""
    return np.corrcoef(rankdata(x), rankdata(y))[0, 1] ** 2


def _share_of_classes(x: np.ndarray, y: np.ndarray) -> float:
    """The share of the variance of x between the classes; 0 if x marks only some of them."""
    _, codes = np.unique(y, return_inverse=True)
    means = np.bincount(codes, x) / np.bincount(codes)
    if len(x) < 2 * len(means):
        return 0.0
    variance_within = np.square(x - means[codes]).sum() / (len(x) - len(means))
    are_apart = np.diff(np.sort(means)).min() > _APART * variance_within**0.5
    return 1 - variance_within / x.var() if are_apart else 0.0
