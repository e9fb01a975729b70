"""Which rows train and which are held out, from `groups` and `cv`."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import check_cv

from .._input.known.labels import as_array, encode, first_missing
from .._input.known.target import UNKNOWN

FOLDS = 5
_NEVER_HELD_OUT = -1
_LONGEST_NAME = 120
"""Of a splitter, whose `repr` may list all its indices."""


class Split(NamedTuple):
    """The rows of one fold, ascending. Every test row has a label, and a training row may not."""

    train: np.ndarray
    test: np.ndarray


class Splits(NamedTuple):
    pairs: list[Split]
    description: str
    """It follows "on"."""
    mixes_rows: bool
    """Whether neighbouring rows, or rows of one subject, may fall on both sides."""
    times: np.ndarray | None = None
    """If each fold holds out one stretch of a series, the place of each row in time."""


def read_groups(given: Any, n: int | None = None) -> np.ndarray:
    """Check the caller's `groups`, and return a code for each row."""
    labels = as_array(given)
    if labels.shape[1:] == (1,):
        labels = labels[:, 0]
    if labels.ndim != 1 or (n is not None and len(labels) != n):
        raise ValueError(f"groups must have one label for each row of X; got shape {labels.shape}.")
    row = first_missing(labels)
    if row is not None:
        raise ValueError(f"groups has no label for row {row}, counting from 0.")
    _, codes = encode(labels)
    if not codes.any():
        raise ValueError(
            "groups has only one group, so none can be held out. Pass at least two groups, or "
            "leave groups out."
        )
    return codes


def split(strata: np.ndarray, groups: np.ndarray | None, cv: Any, seed: int) -> Splits:
    """Split the rows, given the class of each, or `UNKNOWN`.

    A row of unknown class is always in training, unless its group is held out.
    """
    is_count = isinstance(cv, Integral)
    if is_count and cv < 2:
        raise ValueError(
            f"cv must be at least 2; got {cv}. For one split, pass a splitter such as "
            "ShuffleSplit(1, test_size=0.25)."
        )
    if groups is None and cv is None:
        pairs = _dealt(strata, np.arange(len(strata)), FOLDS, seed)
        return Splits(pairs, f"{len(pairs)} folds of shuffled rows", mixes_rows=True)
    if groups is None or not (cv is None or is_count):
        return _given(strata, groups, cv)

    n_groups = len(np.unique(groups[strata != UNKNOWN]))
    fewest = cv or 2
    if n_groups < fewest:
        raise ValueError(
            f"{fewest} folds need at least as many labelled groups; there are {n_groups}."
        )
    pairs = _dealt(strata, groups, cv or FOLDS, seed)
    description = f"{len(pairs)} folds that keep each of {n_groups:,} groups whole"
    return Splits(pairs, description, mixes_rows=False)


def _dealt(strata: np.ndarray, groups: np.ndarray, n_folds: int, seed: int) -> list[Split]:
    """Shuffle the groups, sort them by class, and deal them to the folds in turn.

    A group of several classes goes by its rarest, so that a rare class reaches every fold it can.
    """
    is_known = strata != UNKNOWN
    class_sizes = np.bincount(strata[is_known])
    rarity = class_sizes.argsort(kind="stable").argsort()  # 0 for the rarest class
    group_classes = np.full(groups.max() + 1, len(class_sizes))
    np.minimum.at(group_classes, groups[is_known], rarity[strata[is_known]])

    shuffled = np.random.default_rng(seed).permutation(np.unique(groups[is_known]))
    by_class = shuffled[group_classes[shuffled].argsort(kind="stable")]
    group_folds = np.full(len(group_classes), _NEVER_HELD_OUT)
    group_folds[by_class] = np.arange(len(by_class)) % n_folds

    row_folds = group_folds[groups]
    return [
        Split(np.flatnonzero(row_folds != fold), np.flatnonzero((row_folds == fold) & is_known))
        for fold in range(min(n_folds, len(by_class)))
    ]


def _given(strata: np.ndarray, groups: np.ndarray | None, cv: Any) -> Splits:
    """The folds of a `cv` as scikit-learn takes it."""
    rows = np.arange(len(strata))
    is_known = strata != UNKNOWN
    splitter = check_cv(cv, strata, classifier=bool(strata.max() > 0))
    pairs = []
    for train_index, test_index in splitter.split(rows[:, None], strata, groups):
        train = np.sort(rows[train_index])
        test = np.sort(rows[test_index])
        if np.isin(test, train).any():
            raise ValueError(
                "cv has a fold whose training rows and test rows overlap. Give each fold test "
                "rows that it does not train on."
            )
        if is_known[train].any() and is_known[test].any():
            pairs.append(Split(train, test[is_known[test]]))
    if not pairs:
        raise ValueError(
            "cv has no fold with labelled rows among both its training rows and its test rows."
        )

    name = "the given indices"
    if isinstance(cv, Integral) or hasattr(cv, "split"):
        name = " ".join(repr(splitter).split())[:_LONGEST_NAME]
    description = f"1 fold of {name}" if len(pairs) == 1 else f"{len(pairs)} folds of {name}"
    if groups is None:
        mixes_rows = getattr(splitter, "shuffle", "Shuffle" in name or "Repeated" in name)
    else:
        mixes_rows = any(np.isin(groups[test], groups[train]).any() for train, test in pairs)

    # The command's splitter takes rows in any order, and has their places in time as `ranks`.
    times = getattr(splitter, "ranks", rows)
    # One row is always a stretch, so leaving out each row in turn is no sign of a series.
    leaves_one_out = all(len(pair.train) == len(rows) - 1 for pair in pairs) and len(pairs) > 1
    is_series = not leaves_one_out and all(_is_one_stretch(pair, times) for pair in pairs)
    return Splits(pairs, description, mixes_rows, times if is_series else None)


def _is_one_stretch(pair: Split, times: np.ndarray) -> bool:
    """Whether no training row falls between the first test row and the last."""
    is_after_first = times[pair.train] > times[pair.test].min()
    is_before_last = times[pair.train] < times[pair.test].max()
    return not (is_after_first & is_before_last).any()
