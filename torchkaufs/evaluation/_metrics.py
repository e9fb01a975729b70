"""The paper's three measures and nearest-neighbour accuracy. All are fractions."""

from typing import Any

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from scipy.special import entr

from .._core.checks import check_choice, check_integer, resolve_seed
from .._core.memory import spans
from .._core.precision import plain_arithmetic
from .._core.tensors import divide, to_numpy
from ..baselines._kmeans import kmeans
from ._inputs import as_labels, as_matrix


def clustering_accuracy(y_true: Any, y_pred: Any) -> float:
    """ACC: the share of samples labelled right under the best match of clusters to classes.

    Parameters
    ----------
    y_true : labels of shape (n,)
        The classes.
    y_pred : labels of shape (n,)
        The clusters.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> clustering_accuracy(["a", "a", "b", "b"], [1, 1, 0, 1])
    0.75
    """
    joint = _joint_distribution(y_true, y_pred)
    return float(joint[linear_sum_assignment(joint, maximize=True)].sum().round(15))


def normalized_mutual_info(y_true: Any, y_pred: Any) -> float:
    """NMI: I(P, Q) / sqrt(H(P) H(Q)), the paper's geometric normalisation.

    Parameters
    ----------
    y_true : labels of shape (n,)
        The classes.
    y_pred : labels of shape (n,)
        The clusters.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> round(normalized_mutual_info([0, 0, 1, 1], [5, 5, 7, 7]), 3)
    1.0
    """
    joint = _joint_distribution(y_true, y_pred)
    if 1 in joint.shape:  # one side has no entropy
        return float(joint.size == 1)
    true_entropy = entr(joint.sum(axis=1)).sum()
    predicted_entropy = entr(joint.sum(axis=0)).sum()
    information = true_entropy + predicted_entropy - entr(joint).sum()
    return float(np.clip(information / np.sqrt(true_entropy * predicted_entropy), 0, 1))


def _joint_distribution(y_true: Any, y_pred: Any) -> np.ndarray:
    true = as_labels(y_true)
    predicted = as_labels(y_pred, len(true))
    rows = true.max() + 1
    columns = predicted.max() + 1
    counts = np.bincount(true * columns + predicted, minlength=rows * columns)
    return counts.reshape(rows, columns) / len(true)


def clustering_scores(
    X: Any, y: Any, *, n_runs: int = 30, init: str = "k-means++", random_state: Any = 0
) -> tuple[np.ndarray, np.ndarray]:
    """ACC and NMI of each of `n_runs` runs of k-means on X, with one cluster for each class.

    `init` is "k-means++", or "random" to start from random samples.

    Parameters
    ----------
    X : array or tensor of shape (n, d)
    y : labels of shape (n,)
    n_runs : int
        The number of runs of k-means.
    init : {"k-means++", "random"}
    random_state : int or NumPy generator, optional
        Seeds the random draws.

    Returns
    -------
    acc, nmi : ndarrays of shape (n_runs,)

    Examples
    --------
    >>> acc, nmi = clustering_scores([[0], [1], [8], [9]], [0, 0, 1, 1], n_runs=2)
    >>> acc.tolist()
    [1.0, 1.0]
    """
    check_integer("n_runs", n_runs, 1)
    check_choice("init", init, ["k-means++", "random"])
    points = as_matrix(X)
    classes = as_labels(y, len(points))
    seed = resolve_seed(random_state)
    with plain_arithmetic():
        runs = kmeans(points, int(classes.max()) + 1, n_runs, seed, plus_plus=init == "k-means++")
    scores = [
        (clustering_accuracy(classes, run), normalized_mutual_info(classes, run))
        for run in to_numpy(runs)
    ]
    accuracy, information = np.transpose(scores)
    return accuracy, information


def nearest_neighbor_accuracy(X: Any, y: Any) -> float:
    """Leave-one-out 1-NN accuracy on the z-scored columns of X.

    Parameters
    ----------
    X : array or tensor of shape (n, d)
    y : labels of shape (n,)

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> nearest_neighbor_accuracy([[0], [1], [8], [9]], [0, 0, 1, 1])
    1.0
    """
    Z = _plain_z_scores(X)
    classes = as_labels(y, len(Z))
    norms = Z.square().sum(dim=1)
    nearest = []
    for rows in spans(len(Z), len(Z)):
        distances = torch.addmm(norms, Z[rows], Z.T, alpha=-2)
        distances.diagonal(rows.start).fill_(torch.inf)
        nearest.append(distances.argmin(1))
    return float(np.mean(classes[to_numpy(torch.cat(nearest))] == classes))


def redundancy_rate(X: Any) -> float:
    """RED: the mean distance correlation over all pairs of columns. Lower is less redundant.

    For m columns it takes O(n²m²) time, but only O(nm + m²) memory. One column gives 0.

    Parameters
    ----------
    X : array or tensor of shape (n, d)

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> round(redundancy_rate([[0, 0], [1, 2], [5, 10]]), 3)
    1.0
    """
    columns = _plain_z_scores(X).T.contiguous()
    m, n = columns.shape
    if m == 1:
        return 0.0
    products = columns.new_zeros(m, m)
    row_sums = torch.empty_like(columns)
    for rows in spans(n, n * m * 4):
        distances = (columns[:, rows, None] - columns[:, None, :]).abs_()
        row_sums[:, rows] = distances.sum(2)
        products.addmm_(distances.flatten(1), distances.flatten(1).T)
    # The inner products of the doubly centred distance matrices, expanded.
    totals = row_sums.sum(1)
    covariance = products - 2 / n * row_sums @ row_sums.T + totals.outer(totals) / n**2
    deviation = covariance.diagonal().sqrt()
    correlation = divide(covariance.clamp_min(0), deviation.outer(deviation)).sqrt()
    return float(correlation.triu(1).sum() / (m * (m - 1) / 2))


def _plain_z_scores(X: Any) -> torch.Tensor:
    """Of all rows, in float64 and with nothing clipped, as these measures are published."""
    values = as_matrix(X)
    shifted = values - values[0]  # a constant column is then exactly 0
    return divide(shifted - shifted.mean(dim=0), shifted.std(dim=0, correction=0))
