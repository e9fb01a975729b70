"""Measure selections, compare selectors, choose k, and show the results."""

# `choose_k`, `compare` and `report` take one path:
#
#     _task        read the arguments, and y
#     _splits      split the rows
#     _refitting   fit a selector on each fold's training rows
#     _folds       predict the test rows (by `_scaling` and `_ridge`), and pool the folds
#     _scoring     take the metric, on those rows and on the resamples of `_resampling`
#     _verdict     choose k, and set the score against `_chance`; in doubt, by `_permutations`

from ._choosing import KChoice, choose_k
from ._compare import compare
from ._metrics import (
    clustering_accuracy,
    clustering_scores,
    nearest_neighbor_accuracy,
    normalized_mutual_info,
    redundancy_rate,
)
from ._plots import (
    plot_convergence,
    plot_kernel_weights,
    plot_metric,
    plot_pixels,
    plot_sensitivity,
)
from ._report import report
from ._table import Comparison

__all__ = [
    "Comparison",
    "KChoice",
    "choose_k",
    "clustering_accuracy",
    "clustering_scores",
    "compare",
    "nearest_neighbor_accuracy",
    "normalized_mutual_info",
    "plot_convergence",
    "plot_kernel_weights",
    "plot_metric",
    "plot_pixels",
    "plot_sensitivity",
    "redundancy_rate",
    "report",
]
