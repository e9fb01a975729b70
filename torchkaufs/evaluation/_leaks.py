"""Signs that a cross-validated score will not hold on new data."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components

from .._core.labels import label_of
from .._core.precision import plain_arithmetic
from .._core.shards import ONE_PROCESS
from .._core.tensors import shared_tensor, to_numpy, upload
from .._core.wording import warn
from .._input.containers.arrays import column_labels, column_names
from .._input.known.constraints import Columns
from .._input.known.leakage import report_leak
from .._input.known.target import Target
from .._projected.neighbors import nearest
from .._projected.replicates import first_of_each_sample, with_equal_labels
from ._folds import Folds, sample_of, tells_rows_apart
from ._missingness import warn_of_missingness
from ._points import points_of, standardized
from ._task import Task

_MOST_ROWS = 2500
"""The search for neighbours is quadratic in them."""
_MOST_OUTPUTS = 256
"""Of a wide y, such as embeddings, so many columns tell which rows have like labels."""
_SUSPECTS = 8
"""A column that nearly is the target is among so many that follow y best."""
_MOST_CATEGORICAL = 100
"""Those are checked one by one."""
_FEWEST_ROWS = 40
_FEWEST_COLUMNS = 8
"""With fewer rows or dimensions, any neighbour graph falls into pieces."""
_NEIGHBORS = 3
"""So few that the replicates of one subject link only to each other."""
_LARGEST_GROUP = 64
_FEWEST_GROUPS = 10
"""Larger pieces of that graph, or fewer, are clusters and not subjects."""
_SAME_LABEL = 0.1
"""Pairs share their label if they differ by under this share of what random pairs do."""

REPLICATES = (
    "The rows come in replicates that share a label, so shuffled folds score too high: a test "
    "row has a near copy among the training rows. Pass groups, with the subject or sample of "
    "each row."
)
SPLIT_GROUPS = (
    "cv puts rows of one group on both sides of a fold. The scores are therefore those of new rows "
    "of known groups, and may be far too high for new groups. For those, leave cv out."
)
SERIES = (
    "Neighbouring rows are alike, as in a time series, so shuffled folds score too high. Pass "
    "cv=TimeSeriesSplit(), or groups."
)


@plain_arithmetic()
def warn_of_leaks(folds: Folds, exclude: Any = None) -> None:
    """Warn of each sign, in any columns but those to `exclude`."""
    task = folds.task
    splits_groups = task.groups is not None and folds.splits.mixes_rows
    if splits_groups:
        warn(SPLIT_GROUPS)
    rows = sample_of(task, np.arange(task.n_rows), _MOST_ROWS).rows
    source = task.source.rows(rows)
    target = task.target[rows]
    if not tells_rows_apart(target):
        return
    names = column_names(task.X)
    is_used = _used_columns(task, exclude)
    categorical = [j for j in task.categorical if is_used[j]]
    report_leak(source, np.array(categorical[:_MOST_CATEGORICAL]), target, names, categorical)
    is_used[task.categorical] = False  # the other signs are sought in the numeric columns
    if not is_used.any():
        return
    warn_of_missingness(source, to_numpy(is_used), target, names)

    Z, column_weights = standardized(source, is_used, torch.float32, task.device)
    equal_weights = torch.ones(len(rows), device="cpu")
    labels = [label_of(shared_tensor(y), equal_weights).values for y in target.matrices()]
    Y = np.hstack([to_numpy(values) for values in labels])[:, :_MOST_OUTPUTS]
    Y_on_device = upload(Y, task.device, Z.dtype)
    agreement = Z.times(Y_on_device.T).squared_lengths()  # (d,)
    suspects = agreement.topk(min(int(is_used.sum()), _SUSPECTS)).indices
    report_leak(source, to_numpy(suspects), target, names)
    if splits_groups or not folds.splits.mixes_rows or len(rows) < _FEWEST_ROWS:
        return

    points = points_of(Z, column_weights)
    first_repeat = to_numpy(with_equal_labels(first_of_each_sample(points), [Y_on_device]))
    repeated_share = np.mean(first_repeat != np.arange(len(rows)))
    is_wide = int(column_weights.count_nonzero()) >= _FEWEST_COLUMNS
    if is_wide and (repeated_share > 1 / 4 or _falls_apart(points, Y, target)):
        warn(REPLICATES)
    elif _is_series(to_numpy(points), Y):
        warn(SERIES)


def _used_columns(task: Task, exclude: Any) -> torch.Tensor:
    d = task.source.shape[1]
    # If `exclude` is at fault, the fit says so.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        return ~Columns(column_labels(task.X), d, d, None, ONE_PROCESS).mask("exclude", exclude)
    return torch.ones(d, dtype=torch.bool, device="cpu")


def _falls_apart(points: torch.Tensor, Y: np.ndarray, target: Target) -> bool:
    """Whether many rows lie in small pieces of the neighbour graph, with several for each label."""
    n = len(points)
    none_barred = torch.zeros(n, dtype=torch.bool, device=points.device)
    neighbors = nearest(points, points, none_barred, _NEIGHBORS + 1).indices  # with the row itself
    ends = to_numpy(neighbors).ravel().astype(np.int32)
    starts = np.arange(n, dtype=np.int32).repeat(_NEIGHBORS + 1)
    graph = scipy.sparse.coo_array((np.ones(len(ends)), (starts, ends)), (n, n))
    _, piece = connected_components(graph)

    is_small = np.bincount(piece) <= _LARGEST_GROUP
    n_classes = max(map(len, target.labels), default=0)
    if is_small.sum() < max(_FEWEST_GROUPS, 2 * n_classes) or is_small[piece].mean() < 1 / 3:
        return False
    is_inside = is_small[piece[starts]] & (starts != ends)
    return _difference(Y, starts[is_inside], ends[is_inside]) < _SAME_LABEL


def _is_series(points: np.ndarray, Y: np.ndarray) -> bool:
    """Whether the next row is much nearer than one with a like label. Sorting by y is no series."""

    def squared_step(order: np.ndarray) -> float:
        return float(np.median(np.square(np.diff(points[order], axis=0)).sum(axis=1)))

    rows = np.arange(len(Y))
    tie_breaker = np.random.default_rng(0).random(len(Y))
    by_label = np.lexsort([tie_breaker, *Y.T[:32]])
    is_smooth = squared_step(rows) < squared_step(by_label) / 3
    return is_smooth and _difference(Y, rows[1:], rows[:-1]) < 1 / 2


def _difference(Y: np.ndarray, rows: np.ndarray, partners: np.ndarray) -> float:
    """Between the labels of these pairs of rows, as a share of that between random pairs."""
    of_pairs = np.square(Y[rows] - Y[partners]).sum(axis=1).mean()
    of_random_pairs = 2 * Y.var(axis=0).sum()
    return float(of_pairs / (of_random_pairs + 1e-30))
