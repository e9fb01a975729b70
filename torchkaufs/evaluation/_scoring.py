"""From the judge's estimates to the score that `scoring` names."""

import math
from typing import Any

import numpy as np

from .._input.known.target import UNKNOWN, Target
from . import _formulas
from ._formulas import Confusion, mean_of_rows, ratio, weighted_mean
from ._score_names import (
    CONCORDANCE,
    LIKELIHOOD_RATIOS,
    OF_CLUSTERS,
    OF_ERRORS,
    OF_LOGARITHMS,
    OF_PAIRS_OF_CLASSES,
    OF_RANKS,
    PER_CLASS,
    TITLES,
    check_suits,
    default_scoring,
    has_one_class_column,
    is_for_numbers,
    positive_class,
)
from ._scorers import by_scikit_learn, probabilities

_SMALLEST_ESTIMATE = 0.05
"""As a share of the mean of y, under a metric of logarithms. The judge's own may be negative."""


def outputs(target: Target) -> list[np.ndarray]:
    """What the judge estimates: an indicator for each class, and the numbers. NaN is unknown."""
    parts = []
    for codes, labels in zip(target.classes, target.labels, strict=True):
        indicators = codes[:, None] == np.arange(len(labels))
        parts.append(np.where(codes[:, None] == UNKNOWN, np.nan, indicators))
    return parts + target.numbers


class Metric:
    """A score that suits y. Higher is better.

    Attributes
    ----------
    positive : int or None
        The code of the class that is scored against the rest, if the metric has one.
    pos_label : Any
        That class as y has it.
    """

    def __init__(
        self,
        scoring: str | None,
        target: Target,
        pos_label: Any = None,
        sample_weight: np.ndarray | None = None,
    ) -> None:
        self.is_classes = has_one_class_column(target)
        self.name = scoring or default_scoring(target)
        self.title = TITLES.get(self.name, self.name.replace("neg_", "negative ").replace("_", " "))
        check_suits(self.name, target)

        self.class_shares = np.empty(0)
        self.positive: int | None = None
        self.pos_label: Any = None
        if self.is_classes:
            is_known = target.classes[0] != UNKNOWN
            weights = None if sample_weight is None else sample_weight[is_known]
            sizes = np.bincount(target.classes[0][is_known], weights, len(target.labels[0]))
            self.class_shares = sizes / max(sizes.sum(), np.finfo(np.float64).tiny)
            self.positive = positive_class(self.name, target, pos_label, sizes)
        elif pos_label is not None:
            raise ValueError(f"pos_label names a class, but y was read as {target.kind}.")
        if self.positive is not None:
            self.pos_label = target.labels[0].tolist()[self.positive]
        if self.name in OF_PAIRS_OF_CLASSES and len(self.class_shares) == 2:
            self.name = "roc_auc"
        weights_differ = sample_weight is not None and np.ptp(sample_weight[sample_weight > 0]) > 0
        if weights_differ and not self.takes_weights:
            raise ValueError(
                f"scoring={self.name!r} cannot weigh rows. Use another score, or leave the "
                "weights out."
            )

    @property
    def takes_weights(self) -> bool:
        return self.name not in (*OF_CLUSTERS, *OF_PAIRS_OF_CLASSES)

    @property
    def is_quick(self) -> bool:
        """Whether `_formulas` has it."""
        names = ("r2", "neg_log_loss", CONCORDANCE, *OF_RANKS, *OF_ERRORS)
        return self.name in names or self._is_of_confusion

    @property
    def _is_of_confusion(self) -> bool:
        names = ("accuracy", "balanced_accuracy", "matthews_corrcoef", *LIKELIHOOD_RATIOS)
        return self.name in names or self.name.startswith(PER_CLASS)

    @property
    def is_share(self) -> bool:
        """Whether 1 is perfect, so that it can be shown in percent."""
        has_no_top = self.name in ("positive_likelihood_ratio", "mutual_info_score")
        return not has_no_top and not self.name.startswith("neg_")

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest score that there can be."""
        if self.name.startswith("neg_"):
            return -math.inf, 0
        if not self.is_share:
            return 0, math.inf
        if is_for_numbers(self.name) or self.name.startswith("d2_"):
            return -math.inf, 1
        return (-1, 1) if self.name.startswith(("matthews", "adjusted")) else (0, 1)

    @property
    def weighs_classes(self) -> bool:
        """Whether the judge should count each class equally, as the score does."""
        is_macro = self.name.endswith("_macro") or self.name == "balanced_accuracy"
        return is_macro or self.name in (*OF_RANKS, *OF_PAIRS_OF_CLASSES)

    @property
    def hangs_on_rare_class(self) -> bool:
        """Whether a few rows of a small class, or a few events, can decide the score."""
        names = ("matthews_corrcoef", CONCORDANCE)
        return self.weighs_classes or self.positive is not None or self.name in names

    @property
    def counts_false_alarms(self) -> bool:
        """Whether it sets the rows of one class against the others that are taken for it."""
        names = ("average_precision", "matthews_corrcoef")
        is_of_precision = self.name in names or self.name.startswith(("precision", "f1", "jaccard"))
        return is_of_precision and (self.positive is not None or len(self.class_shares) == 2)

    @property
    def rare_share(self) -> float:
        return float(self.class_shares[self.class_shares > 0].min())

    @property
    def rewards_guessing(self) -> bool:
        """Whether predictions drawn at random can score above any constant one."""
        return self.name in OF_CLUSTERS or self.name.startswith(PER_CLASS)

    def __call__(self, estimate: np.ndarray, truth: Target, weights: np.ndarray) -> float:
        """The score of an `estimate` of the `outputs`. It is NaN where it has no meaning."""
        return float(self.under(weights[:, None] / weights.mean(), estimate, truth)[0])

    def under(self, W: np.ndarray, estimate: np.ndarray, truth: Target) -> np.ndarray:
        """The same for each column of the weights W. The first holds the rows' own."""
        if truth.survival is not None:
            return _formulas.concordance(W, truth.survival, estimate[:, 0])
        if self.is_classes:
            return self._of_classes(W, estimate, truth.classes[0])

        # Each part of y is scored on the rows where it is known, and the parts count alike.
        scores = []
        start = 0
        for part in outputs(truth):
            own = estimate[:, start : start + part.shape[1]]
            start += part.shape[1]
            is_known = ~np.isnan(part[:, 0])
            if is_known.any():
                values = part[is_known].astype(np.float64)
                scores.append(self._of_numbers(W[is_known], own[is_known], values))
        return mean_of_rows(np.array(scores), ~np.isnan(scores))

    def _of_numbers(self, W: np.ndarray, estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
        errors = np.abs(truth - estimate)  # (n, m)
        if self.name == "r2":
            return _formulas.r2(W, truth, estimate)
        if self.name == "neg_mean_absolute_error":
            return -weighted_mean(W, errors.mean(axis=1))
        if self.name == "neg_mean_squared_error":
            return -weighted_mean(W, np.square(errors).mean(axis=1))
        if self.name == "neg_root_mean_squared_error":
            return -np.sqrt(weighted_mean(W, np.square(errors).T)).mean(axis=0)
        if self.name == "neg_max_error":  # of the rows that have any weight
            return -np.fmax.reduce(np.where(W > 0, errors.max(axis=1)[:, None], np.nan))
        if self.name in OF_LOGARITHMS:
            floor = np.maximum(truth.min(axis=0), _SMALLEST_ESTIMATE * truth.mean(axis=0))
            estimate = np.maximum(estimate, floor)
        return by_scikit_learn(self.name, W, truth, estimate, self.takes_weights)

    def _of_classes(self, W: np.ndarray, estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
        if self.name == "neg_log_loss":
            of_truth = probabilities(estimate)[np.arange(len(truth)), truth]
            return weighted_mean(W, np.log(of_truth))
        if not self.is_quick:
            return by_scikit_learn(self.name, W, truth, estimate, self.takes_weights)

        confusion = Confusion.of(W, truth, estimate.argmax(axis=1), estimate.shape[1])
        if self.name == "accuracy":
            return confusion.accuracy()
        if self.name in OF_RANKS:
            scores = self._of_ranks(W, estimate, truth, confusion.actual)
        else:
            scores = self._of_confusion(confusion)
        has_two_classes = (confusion.actual > 0).sum(axis=0) > 1
        return np.where(has_two_classes, scores, np.nan)

    def _of_confusion(self, confusion: Confusion) -> np.ndarray:
        if self.name == "matthews_corrcoef":
            return confusion.matthews()
        if self.name == "balanced_accuracy":
            return mean_of_rows(confusion.of_each_class("recall"), confusion.actual > 0)
        if self.name in LIKELIHOOD_RATIOS:
            sensitivity = confusion.of_each_class("recall")[self.positive]
            false_alarms = confusion.false_positive_rates()[self.positive]
            if self.name == "positive_likelihood_ratio":
                return ratio(sensitivity, false_alarms)
            return -ratio(1 - sensitivity, 1 - false_alarms)
        name, _, average = self.name.partition("_")
        if average == "micro":
            return confusion.summed().of_each_class(name)[0]
        scores = confusion.of_each_class(name)  # (c, b)
        if average == "macro":
            return mean_of_rows(scores, confusion.actual + confusion.predicted > 0)
        if average == "weighted":
            return mean_of_rows(scores, confusion.actual)
        return np.where(confusion.actual[self.positive] > 0, scores[self.positive], np.nan)

    def _of_ranks(
        self, W: np.ndarray, estimate: np.ndarray, truth: np.ndarray, class_sizes: np.ndarray
    ) -> np.ndarray:
        is_auc = self.name.startswith("roc_auc")
        formula = _formulas.roc_auc if is_auc else _formulas.average_precision
        if self.positive is not None:
            return formula(W, truth == self.positive, estimate[:, self.positive])
        if estimate.shape[1] == 2:  # ROC AUC is the same for both
            return formula(W, truth == 1, estimate[:, 1])
        present = np.unique(truth)
        scores = np.array([formula(W, truth == code, estimate[:, code]) for code in present])
        sizes = class_sizes[present]
        return mean_of_rows(scores, sizes if self.name.endswith("_weighted") else sizes > 0)
