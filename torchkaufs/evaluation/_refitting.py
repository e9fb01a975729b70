"""Fitting a clone of a selector on the training rows of a fold."""

import re
import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags
from torch import Tensor

from .._input.containers.arrays import height, matrix_of
from .._input.known.target import Target
from .._selectors.aligning import AlignmentSelector
from .._selectors.base import BaseSelector
from ..kernels._custom import Precomputed
from ._folds import Folds, Picks, tells_rows_apart
from ._inputs import take_rows
from ._task import Task

_PROBING_ROWS = 50
"""A fit on so many rows shows whether a selector needs y, and takes no time."""


class Ranking(NamedTuple):
    """What one fit chose."""

    columns: np.ndarray
    """Best first, if the selector tells."""
    ends: np.ndarray
    """How many of the columns the first 1, 2, ... picks have. A pick may be a group of them."""
    fewest: int
    """The number of picks that must be kept, or 1."""

    @classmethod
    def of(cls, fit: Any) -> "Ranking":
        is_ours = isinstance(fit, BaseSelector)
        columns = np.asarray(fit.selected_ if is_ours else fit.get_support(indices=True))
        ends = getattr(fit, "_group_ends", np.arange(len(columns)) + 1)
        return cls(columns, ends, max(1, getattr(fit, "_n_kept", 0)))

    def first(self, ks: np.ndarray) -> Picks:
        """The first k picks, for each of `ks`; or all, if there are fewer."""
        return Picks(self.columns, self.ends[ks.clip(max=len(self.ends)) - 1].tolist())


def is_supervised(selector: Any) -> bool:
    return hasattr(selector, "__sklearn_tags__") and get_tags(selector).target_tags.required


def target_kind(*selectors: Any) -> str | None:
    """How they are told to read y, if they are."""
    settings = [getattr(selector, "supervised", None) for selector in selectors]
    kinds = {setting for setting in settings if isinstance(setting, str)}
    if len(kinds) > 1:
        raise ValueError("The selectors must read y in one way, such as 'classes' or 'numbers'.")
    return kinds.pop() if kinds else None


def needs_labels(selector: Any, X: Any) -> bool:
    """Some of scikit-learn's selectors do not declare it. A fit on a few rows tells."""
    if isinstance(selector, BaseSelector) or is_supervised(selector):
        return is_supervised(selector)
    rows = np.arange(min(height(matrix_of(X)), _PROBING_ROWS))
    try:
        with warnings.catch_warnings(action="ignore"):
            _seeded(selector, 0, fold=None).fit(_for_numpy(take_rows(X, rows)))
    except (TypeError, ValueError) as error:
        return bool(re.search(r"\by\b|NoneType", str(error)))
    return False


def fit_in_fold(selector: Any, folds: Folds, fold: int, needs_y: bool) -> Ranking:
    """The picks of a clone that saw neither this fold's test rows nor their labels."""
    task = folds.task
    rows = folds.splits.pairs[fold].train
    if needs_y and not tells_rows_apart(task.target[rows[task.weights[rows] > 0]]):
        raise ValueError(
            f"y does not vary on the training rows of fold {fold + 1}, so it cannot guide the "
            "selection there. Each class should be in at least two folds, and, if the rows are "
            "grouped, in at least two groups."
        )
    return Ranking.of(_fit(_seeded(selector, task.seed, fold), task, rows, needs_y))


def fit_on_all_rows(selector: Any, task: Task) -> Ranking:
    """The picks of a clone that takes no labels."""
    has_unused_rows = not task.weights.all()
    rows = np.arange(task.n_rows) if has_unused_rows else None
    return Ranking.of(_fit(_seeded(selector, task.seed, fold=None), task, rows, needs_y=False))


def _seeded(selector: Any, seed: int, fold: int | None) -> Any:
    """A clone. Its own `random_state` comes before `seed`.

    Each fold derives a new seed from that, so that the error between folds covers a selector's
    luck with its seed.
    """
    selector = clone(selector)
    parameters = selector.get_params(deep=True)
    for name, own in parameters.items():
        if name.split("__")[-1] != "random_state":
            continue
        if fold is not None:
            base = int(own) if isinstance(own, Integral) else seed
            derived = np.random.SeedSequence([base, fold]).generate_state(1)[0]
            selector.set_params(**{name: int(derived)})
        elif own is None:
            selector.set_params(**{name: seed % 2**32})  # scikit-learn takes no more
    return selector


def _fit(selector: Any, task: Task, rows: np.ndarray | None, needs_y: bool) -> Any:
    """Fit on these `rows`, or on all. The selector gets only what it can take."""

    def on_rows(values: Any) -> Any:
        return values if values is None or rows is None else take_rows(values, rows)

    y = task.labels if needs_y else None
    if isinstance(selector, AlignmentSelector):
        if rows is not None:
            _cut_kernels(selector, rows)
        return selector.fit(
            on_rows(task.X),
            on_rows(y),
            sample_weight=on_rows(task.sample_weight),
            confounders=on_rows(task.confounders),
        )

    # The others cannot weigh rows, nor use those without a label. But they can do without them.
    if rows is not None:
        is_used = task.weights > 0 if y is None else (task.weights > 0) & y.is_known()
        rows = rows[is_used[rows]]
    X = on_rows(task.X)
    if isinstance(selector, BaseSelector):
        return selector.fit(X)
    if y is None:
        return selector.fit(_for_numpy(X))
    return selector.fit(_for_numpy(X), _as_array(on_rows(y)))


def _for_numpy(X: Any) -> Any:
    return X.detach().cpu() if isinstance(X, Tensor) else matrix_of(X)


def _as_array(y: Target) -> np.ndarray:
    if len(y.classes) == 1 and not y.numbers:  # with their names, which `class_weight` may use
        return np.array(y.labels[0].tolist())[y.classes[0]]
    return np.column_stack([*y.classes, *y.numbers]).squeeze()


def _cut_kernels(selector: AlignmentSelector, rows: np.ndarray) -> None:
    """Cut each precomputed kernel of a clone down to these rows."""
    kernels = []
    for kernel in selector._kernels():
        if isinstance(kernel, Precomputed):
            matrix = kernel.matrix if hasattr(kernel.matrix, "shape") else np.array(kernel.matrix)
            kernel = Precomputed(take_rows(take_rows(matrix, rows).T, rows))
        kernels.append(kernel)
    setting = {"kernels": kernels} if hasattr(selector, "kernels") else {"kernel": kernels[0]}
    selector.set_params(**setting)
