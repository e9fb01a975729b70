"""Signs that a cross-validated score will not hold on new data."""

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components

from .._core.labels import label_of
from .._core.tensors import shared_tensor, to_numpy, upload
from .._core.wording import warn
from .._input.known.leakage import report_leak
from .._input.known.target import Target
from .._input.scan import Names
from .._input.stored import StoredFeatures
from .._projected.neighbors import nearest
from .._projected.replicates import first_of_each_sample, with_equal_labels
from ._points import points_of, standardized

_FEWEST_ROWS, _FEWEST_COLUMNS = 40, 8
"""In fewer dimensions, any neighbour graph falls into pieces."""
_NEIGHBORS, _LARGEST_GROUP, _FEWEST_GROUPS = 3, 64, 10
_SAME_LABEL = 0.1
"""Pairs share their label if they differ by under this share of what random pairs do."""

REPLICATES = (
    "The rows come in replicates that share a label, so shuffled folds score too high. Pass "
    "groups, with the subject or sample of each row."
)
SERIES = (
    "Neighbouring rows are alike, as in a time series, so shuffled folds score too high. Pass "
    "cv=TimeSeriesSplit(), or groups."
)


def check(
    source: StoredFeatures,
    is_used: torch.Tensor,
    target: Target,
    names: Names,
    device: torch.device,
    is_mixed: bool,
) -> None:
    """Warn of each sign. The rows are labelled, and in their order."""
    n = source.shape[0]
    Z, weights = standardized(source, is_used, torch.float32, device)
    equal_weights = torch.ones(len(target), device="cpu")
    labels = [label_of(shared_tensor(y), equal_weights).values for y in target.matrices()]
    Y = np.hstack([to_numpy(values) for values in labels])[:, :256]
    on_device = upload(Y, device, Z.dtype)
    fits = Z.times(on_device.T).squared_lengths()
    report_leak(source, to_numpy(fits.topk(min(int(is_used.sum()), 8)).indices), target, names)
    if not is_mixed or n < _FEWEST_ROWS:
        return
    points = points_of(Z, weights)
    is_wide = int(weights.count_nonzero()) >= _FEWEST_COLUMNS
    first = to_numpy(with_equal_labels(first_of_each_sample(points), [on_device]))
    n_merged = (first != np.arange(n)).sum()
    if is_wide and (n_merged > n / 4 or _falls_apart(points, Y, target)):
        warn(REPLICATES)
    elif _is_series(to_numpy(points), Y):
        warn(SERIES)


def _falls_apart(points: torch.Tensor, Y: np.ndarray, target: Target) -> bool:
    """Whether many rows lie in small pieces of the neighbour graph, with several for each label."""
    n = len(points)
    none_barred = torch.zeros(n, dtype=torch.bool, device=points.device)
    ends = to_numpy(nearest(points, points, none_barred, _NEIGHBORS + 1).indices)
    ends = ends.ravel().astype(np.int32)
    starts = np.arange(n, dtype=np.int32).repeat(_NEIGHBORS + 1)
    piece = connected_components(
        scipy.sparse.coo_array((np.ones(len(ends)), (starts, ends)), (n, n))
    )[1]
    is_small = np.bincount(piece) <= _LARGEST_GROUP
    fewest = max(_FEWEST_GROUPS, 2 * max(map(len, target.labels), default=0))
    if is_small.sum() < fewest or is_small[piece].mean() < 1 / 3:
        return False
    is_inside = is_small[piece[starts]] & (starts != ends)
    return _difference(Y, starts[is_inside], ends[is_inside]) < _SAME_LABEL


def _is_series(points: np.ndarray, Y: np.ndarray) -> bool:
    """Whether the next row is much nearer than one with a like label. Sorting by y is no series."""
    rows = np.arange(len(Y))
    by_label = np.lexsort([np.random.default_rng(0).random(len(Y)), *Y.T[:32]])
    own, other = (np.median(np.square(np.diff(points[o], axis=0)).sum(1)) for o in (rows, by_label))
    return own < other / 3 and _difference(Y, rows[1:], rows[:-1]) < 0.5


def _difference(Y: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """Between the labels of these pairs of rows, as a share of that between random pairs."""
    return float(np.square(Y[a] - Y[b]).sum(1).mean() / (2 * Y.var(0).sum() + 1e-30))
