"""The common metrics, under many sets of weights at once.

They agree with scikit-learn's, which would take a millisecond for each of thousands of resamples.
Every function takes weights W of shape (n, b), and returns b scores. Where a score has no meaning,
as ROC AUC on one class, it is NaN. The first column of W holds the rows' own weights.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.stats import rankdata

from .._core.memory import spans


def totals(
    W: np.ndarray, codes: np.ndarray, size: int, mask: np.ndarray | None = None
) -> np.ndarray:
    """The weight of the rows with each code, of shape (size, b). Only rows in `mask` count."""
    rows = np.arange(len(codes)) if mask is None else np.flatnonzero(mask)
    members = scipy.sparse.csr_array((np.ones(len(rows)), (codes[rows], rows)), (size, len(codes)))
    return members @ W


def ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    is_defined = denominator > 0
    return np.where(is_defined, numerator / np.where(is_defined, denominator, 1), otherwise)


def weighted_mean(W: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of `values` of shape (n,), or of each row of those of shape (m, n)."""
    return ratio(values @ W, W.sum(axis=0))


def mean_of_rows(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As over classes. Both have shape (c, b). A score of weight 0 is left out, and may be NaN."""
    weighted = np.where(weights > 0, scores, 0) * weights
    return ratio(weighted.sum(axis=0), weights.sum(axis=0))


class Confusion(NamedTuple):
    """The diagonal and the margins of the confusion matrix. Each has shape (c, b)."""

    hits: np.ndarray
    actual: np.ndarray
    predicted: np.ndarray

    @classmethod
    def of(cls, W: np.ndarray, truth: np.ndarray, predicted: np.ndarray, c: int) -> "Confusion":
        hits = totals(W, truth, c, mask=truth == predicted)
        return cls(hits, totals(W, truth, c), totals(W, predicted, c))

    def accuracy(self) -> np.ndarray:
        return ratio(self.hits.sum(axis=0), self.actual.sum(axis=0))

    def of_each_class(self, name: str) -> np.ndarray:
        """Precision, recall, F1 or Jaccard's index, of shape (c, b). Here 0/0 is 0."""
        denominators = {
            "precision": self.predicted,
            "recall": self.actual,
            "f1": (self.actual + self.predicted) / 2,
            "jaccard": self.actual + self.predicted - self.hits,
        }
        return ratio(self.hits, denominators[name], otherwise=0)

    def false_positive_rates(self) -> np.ndarray:
        """For each class, the share of the other rows that are taken for it."""
        return ratio(self.predicted - self.hits, self.actual.sum(axis=0) - self.actual)

    def summed(self) -> "Confusion":
        """With all classes as one, for a micro average."""
        return Confusion(*(part.sum(axis=0, keepdims=True) for part in self))

    def matthews(self) -> np.ndarray:
        """The correlation between the indicators of the true and the predicted classes."""
        total = self.actual.sum(axis=0)
        covariance = total * self.hits.sum(axis=0) - (self.actual * self.predicted).sum(axis=0)
        of_actual = (self.actual * (total - self.actual)).sum(axis=0)
        of_predicted = (self.predicted * (self.predicted.sum(axis=0) - self.predicted)).sum(axis=0)
        return ratio(covariance, np.sqrt(of_actual * of_predicted), otherwise=0)


def roc_auc(W: np.ndarray, is_positive: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The share of pairs in which the positive row scores above the negative. A tie is half."""
    levels = np.unique(scores[is_positive])  # (t,), ascending
    positives = totals(W, levels.searchsorted(scores), len(levels), is_positive)  # (t, b)
    # A negative row lies under all levels from one place on, and at or under them from another.
    under = totals(W, levels.searchsorted(scores, "right"), len(levels) + 1, ~is_positive)
    at_or_under = totals(W, levels.searchsorted(scores, "left"), len(levels) + 1, ~is_positive)
    beaten = (under + at_or_under).cumsum(axis=0)[:-1] / 2  # (t, b)
    return ratio((positives * beaten).sum(axis=0), positives.sum(axis=0) * under.sum(axis=0))


def average_precision(W: np.ndarray, is_positive: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The mean, over the positive rows, of the precision among the rows that score as high."""
    levels = np.unique(-scores[is_positive])  # (t,), from the highest score
    first_level = levels.searchsorted(-scores)  # at which each row is called positive
    positives = totals(W, first_level, len(levels), is_positive)  # (t, b)
    called = totals(W, first_level, len(levels) + 1)[:-1].cumsum(axis=0)
    precision = ratio(positives.cumsum(axis=0), called, otherwise=0)
    return ratio((positives * precision).sum(axis=0), positives.sum(axis=0))


def r2(W: np.ndarray, truth: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """1 − Σ w (y − ŷ)² / Σ w (y − ȳ)², as a mean over the columns of y that vary.

    A resample keeps the mean ȳ of all the rows, and each column's share of the variance. With a
    mean of its own, a resample of two like donors would have an R² of any size.
    """
    varies = np.ptp(truth, axis=0) > 0
    if not varies.any():
        return np.full(W.shape[1], np.nan)
    truth = truth[:, varies]
    squared_errors = np.square(truth - estimate[:, varies])  # (n, m)
    squared_deviations = np.square(truth - np.average(truth, axis=0, weights=W[:, 0]))
    variances = np.average(squared_deviations, axis=0, weights=W[:, 0])
    unexplained = (squared_errors / variances).sum(axis=1)  # (n,)
    whole = (squared_deviations / variances).sum(axis=1)
    return 1 - ratio(unexplained @ W, whole @ W)


def concordance(W: np.ndarray, survival: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """Harrell's index: of the pairs whose order is known, the share in which risk has it right.

    The order is known if one row has its event while the other is still followed.
    """
    # In this order, an event is known to come before every row from some place on.
    order = np.lexsort([-survival[:, 0], survival[:, 1]])
    has_event = survival[order, 0] == 1
    times = survival[order, 1]
    risk = rankdata(risk[order]).astype(np.float32)  # which holds ranks exactly
    W = W[order].astype(np.float32)
    events = np.flatnonzero(has_event)
    last_tied_event = events[times[events].searchsorted(times[events], "right") - 1]

    weight_so_far = W.cumsum(axis=0, dtype=np.float64)
    n_pairs = (W[events] * (weight_so_far[-1] - weight_so_far[last_tied_event])).sum(axis=0)
    balance = np.zeros(W.shape[1])  # concordant less discordant pairs
    # Small blocks skip most of the earlier rows. A constant risk, as of a guess, ties all pairs.
    blocks = spans(len(events), 8 * len(W)) if np.ptp(risk) else []
    for span in blocks:
        first = last_tied_event[span.start]
        is_later = np.arange(first, len(W)) > last_tied_event[span, None]
        signs = np.sign(risk[events[span], None] - risk[first:]) * is_later
        balance += (W[events[span]] * (signs @ W[first:])).sum(axis=0)
    return ((1 + ratio(balance, n_pairs)) / 2).clip(0, 1)
