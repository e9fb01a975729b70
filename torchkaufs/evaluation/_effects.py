"""The direction and the size of each pick's relation to y, one pick at a time.

Only observed cells count. A missing cell at its column's mean would shrink an effect, and could
even turn it round.
"""

from typing import NamedTuple

import numpy as np
import torch

from .._core.tensors import to_numpy
from ._folds import sample_of
from ._formulas import ratio
from ._scaling import scaled_columns
from ._score_names import class_names, has_one_class_column
from ._task import Task

MOST_ROWS = 10_000
"""A correlation then has an error of 0.01."""
_FEWEST_CELLS = 3
"""A class with fewer observed cells has no mean to speak of, unless it has no more rows."""
_NEWTON_STEPS = 20
_LARGEST_STEP = 0.5
"""In the log hazard ratio. A pick that orders the events perfectly has no finite one."""


class Effects(NamedTuple):
    kind: str
    """One of "difference", "correlation" and "hazard ratio"."""
    sizes: np.ndarray
    """One for each pick, or NaN."""
    high_in: list[str | None] | None = None
    low_in: list[str | None] | None = None
    """With classes, the two between which the difference is taken."""


def effects_of(task: Task, picks: np.ndarray) -> Effects | None:
    """None for a y of several columns, which has no one direction."""
    rows, weights = sample_of(task, np.arange(task.n_rows), MOST_ROWS)
    target = task.target[rows]
    table = task.source.rows(rows)
    Z = to_numpy(scaled_columns(table, picks, len(rows))).astype(np.float64)  # (n, k)
    is_observed = to_numpy(table.read(torch.tensor(picks, device="cpu")).isfinite())
    W = is_observed * (weights / weights.mean())[:, None]  # (n, k), 0 for a missing cell

    confounders = task.read_confounders()
    if confounders is not None:
        Z = residuals(Z, W, confounders.basis(rows))
    Z = _standardized(Z, W)

    if target.survival is not None:
        return Effects("hazard ratio", np.exp(cox_coefficients(Z, W, target.survival)))
    if has_one_class_column(target):
        return _differences(Z, W, target.classes[0], class_names(target))
    if target.classes or sum(part.shape[1] for part in target.numbers) > 1:
        return None
    y = _standardized(target.numbers[0].astype(np.float64), W)
    if confounders is not None:  # so that the correlation is the partial one
        y = _standardized(residuals(y, W, confounders.basis(rows)), W)
    correlations = ratio((W * Z * y).sum(axis=0), W.sum(axis=0))
    return Effects("correlation", np.where(Z.any(axis=0), correlations, np.nan))


def residuals(Z: np.ndarray, W: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What weighted least squares on the `basis` leaves of each column's observed cells."""
    design = np.column_stack([np.ones(len(Z)), basis])
    left = np.empty_like(Z)
    for j, weights in enumerate(W.T):
        weighted = design.T * weights
        coefficients = np.linalg.lstsq(weighted @ design, weighted @ Z[:, j], rcond=None)[0]
        left[:, j] = Z[:, j] - design @ coefficients
    return left.round(5)  # a column that they explain is then 0, and not rounding


def _standardized(values: np.ndarray, W: np.ndarray) -> np.ndarray:
    """With mean 0 and variance 1 under each column of W; 0 where that leaves no variance."""
    total = W.sum(axis=0)
    centred = values - ratio((W * values).sum(axis=0), total, otherwise=0)
    variance = ratio((W * centred**2).sum(axis=0), total, otherwise=0)
    return ratio(centred, np.sqrt(variance), otherwise=0) * (W > 0)


def extreme_classes(
    means: np.ndarray, n_observed: np.ndarray, class_sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the classes with its highest and its lowest mean; or −1 if it has no two.

    `means` and `n_observed` have shape (c, d), and `class_sizes` has shape (c, 1).
    """
    is_seen = np.broadcast_to(n_observed >= class_sizes.clip(1, _FEWEST_CELLS), means.shape)
    high = np.where(is_seen, means, -np.inf).argmax(axis=0)
    low = np.where(is_seen, means, np.inf).argmin(axis=0)
    return np.where(high != low, high, -1), np.where(high != low, low, -1)


def _differences(Z: np.ndarray, W: np.ndarray, codes: np.ndarray, names: list[str]) -> Effects:
    """Cohen's d: the highest class mean less the lowest, over the deviation within those two."""
    members = (codes == np.arange(len(names))[:, None]).astype(np.float64)  # (c, n)
    class_weights = members @ W  # (c, k)
    means = ratio(members @ (W * Z), class_weights, otherwise=0)
    sums_of_squares = members @ (W * (Z - means[codes]) ** 2)
    high, low = extreme_classes(means, members @ (W > 0), members.sum(axis=1, keepdims=True))

    each = np.arange(Z.shape[1])
    variance_within = ratio(
        sums_of_squares[high, each] + sums_of_squares[low, each],
        class_weights[high, each] + class_weights[low, each],
    )
    # A pick that is constant within both classes tells them apart perfectly.
    sizes = ratio(means[high, each] - means[low, each], np.sqrt(variance_within.round(12)), np.inf)
    labels = np.array([*names, None])
    sizes = np.where(high >= 0, sizes, np.nan)
    return Effects("difference", sizes, labels[high].tolist(), labels[low].tolist())


def cox_coefficients(Z: np.ndarray, W: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """For each column z by itself, the β of Cox's model h(t) = h₀(t) exp(βz), of shape (k,).

    Newton's method maximises the partial likelihood, with Breslow's rule for ties. Its gradient is
    the sum over the events of z less its mean among the rows at risk, under the weights exp(βz).
    Its curvature is the sum of the variances there.
    """
    order = np.argsort(-survival[:, 1])  # the rows at risk are then those up to some place
    Z = Z[order]
    W = W[order]
    negative_times = -survival[order, 1]
    events = np.flatnonzero(survival[order, 0] == 1)
    last_at_risk = negative_times.searchsorted(negative_times[events], "right") - 1

    def sum_at_risk(values: np.ndarray) -> np.ndarray:
        return values.cumsum(axis=0)[last_at_risk]  # (events, k)

    beta = np.zeros(Z.shape[1])
    for _ in range(_NEWTON_STEPS):
        hazards = W * np.exp(beta * Z)
        total = sum_at_risk(hazards)
        mean = ratio(sum_at_risk(hazards * Z), total, otherwise=0)
        variance = ratio(sum_at_risk(hazards * Z**2), total, otherwise=0) - mean**2
        gradient = (W[events] * (Z[events] - mean)).sum(axis=0)
        curvature = (W[events] * variance).sum(axis=0)
        step = ratio(gradient, curvature, otherwise=0).clip(-_LARGEST_STEP, _LARGEST_STEP)
        beta += step
        if np.abs(step).max() < 1e-4:  # far below the two decimals that are shown
            break
    return np.where(curvature > 0, beta, np.nan)
