"""The rarer metrics, through scikit-learn's own scorers, one resample at a time."""

import warnings
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import get_scorer

_SMALLEST_PROBABILITY = 1e-3
"""The judge's estimate for a class may be negative, and a log loss must stay finite."""


def probabilities(estimate: np.ndarray) -> np.ndarray:
    shares = estimate.clip(min=_SMALLEST_PROBABILITY)
    return shares / shares.sum(axis=1, keepdims=True)


def by_scikit_learn(
    name: str, W: np.ndarray, truth: np.ndarray, estimate: np.ndarray, takes_weights: bool
) -> np.ndarray:
    """A score for each column of W. `truth` holds codes of shape (n,), or numbers of shape (n, m).

    A scorer that takes no weights gets each row as often as the resample drew it.
    """
    scorer = get_scorer(name)
    scores = np.full(W.shape[1], np.nan)
    for resample, weights in enumerate(W.T):
        rows = np.flatnonzero(weights)
        if not len(rows) or not np.ptp(truth[rows], axis=0).any():
            continue
        options = {"sample_weight": weights[rows]} if takes_weights else {}
        if not takes_weights:
            rows = rows.repeat(np.rint(weights[rows] / W[rows, 0]).astype(int))
        model = (
            _Classes(estimate[rows], truth[rows]) if truth.ndim == 1 else _Numbers(estimate[rows])
        )
        # The warnings are of scores that a resample leaves undefined.
        with (
            config_context(enable_metadata_routing=False),
            warnings.catch_warnings(action="ignore"),
        ):
            scores[resample] = scorer(model, None, truth[rows], **options)
    return scores


class _Numbers(RegressorMixin, BaseEstimator):
    """Finished estimates, in the form that a scorer takes."""

    def __init__(self, estimate: np.ndarray) -> None:
        self.estimate = estimate

    def predict(self, X: Any) -> np.ndarray:
        return self.estimate


class _Classes(ClassifierMixin, BaseEstimator):
    """The same for classes. A scorer wants probabilities for just those that occur in `truth`."""

    def __init__(self, estimate: np.ndarray, truth: np.ndarray) -> None:
        self.estimate = estimate
        self.truth = truth
        self.classes_ = np.unique(truth)

    def predict(self, X: Any) -> np.ndarray:
        return self.estimate.argmax(axis=1)

    def decision_function(self, X: Any) -> np.ndarray:
        present = self.estimate[:, self.classes_]
        return present[:, 1] - present[:, 0] if len(self.classes_) == 2 else present

    def predict_proba(self, X: Any) -> np.ndarray:
        return probabilities(self.estimate[:, self.classes_])
