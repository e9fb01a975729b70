"""Measure selections, compare selectors, choose k, and show the results."""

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
