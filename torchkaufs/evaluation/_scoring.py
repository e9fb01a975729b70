"""What a `scoring` means for this y, and the way from the judge's estimates to that score."""

import math
from typing import Any

import numpy as np
from sklearn.metrics import get_scorer_names

from .._core.wording import listed
from .._input.known.target import UNKNOWN, Target
from . import _formulas
from ._formulas import Confusion, mean_of_rows, ratio, weighted_mean
from ._scorers import by_scikit_learn, probabilities

_CONCORDANCE = "concordance_index"
_TITLES = {
    "r2": "R²",
    "f1": "F1",
    "f1_macro": "macro F1",
    "roc_auc": "ROC AUC",
    "matthews_corrcoef": "Matthews correlation",
}

_PER_CLASS = ("precision", "recall", "f1", "jaccard")
"""By itself, such a name scores the positive class. With a suffix it is a mean over the classes."""
_LIKELIHOOD_RATIOS = ("positive_likelihood_ratio", "neg_negative_likelihood_ratio")
_OF_POSITIVE_CLASS = (*_PER_CLASS, *_LIKELIHOOD_RATIOS)
_OF_RANKS = ("roc_auc", "roc_auc_ovr", "roc_auc_ovr_weighted", "average_precision")
"""These score each class against the rest."""
_OF_PAIRS_OF_CLASSES = ("roc_auc_ovo", "roc_auc_ovo_weighted")
_OF_CLUSTERS = (
    "adjusted_mutual_info_score",
    "adjusted_rand_score",
    "completeness_score",
    "fowlkes_mallows_score",
    "homogeneity_score",
    "mutual_info_score",
    "normalized_mutual_info_score",
    "rand_score",
    "v_measure_score",
)
_OF_ERRORS = (
    "neg_max_error",
    "neg_mean_absolute_error",
    "neg_mean_squared_error",
    "neg_root_mean_squared_error",
)
_OF_LOGARITHMS = {
    "neg_mean_poisson_deviance": "at least 0",
    "neg_mean_squared_log_error": "at least 0",
    "neg_root_mean_squared_log_error": "at least 0",
    "neg_mean_gamma_deviance": "above 0",
}
"""With what each asks of y."""
_SMALLEST_ESTIMATE = 0.05
"""As a share of the mean of y, under a metric of logarithms. The judge's own may be negative."""


def check_scoring(scoring: Any) -> None:
    if scoring is not None and scoring not in (*get_scorer_names(), _CONCORDANCE):
        raise ValueError(
            "scoring must be one of scikit-learn's names, such as 'accuracy', 'f1_macro', "
            f"'roc_auc', 'r2' or 'neg_mean_absolute_error'; got {scoring!r}."
        )


def is_for_numbers(scoring: str) -> bool:
    is_share_explained = scoring in ("r2", "d2_absolute_error_score", "explained_variance")
    return is_share_explained or scoring.endswith(("_error", "_deviance"))


def has_one_class_column(target: Target) -> bool:
    return len(target.classes) == 1 and not target.numbers


def class_names(target: Target) -> list[str]:
    """Of the first column of classes. Files and NaN turn the class 1 into 1.0."""
    labels = target.labels[0].tolist()
    return [str(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in labels]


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
        self.name = scoring or _default_scoring(target)
        self.title = _TITLES.get(
            self.name, self.name.replace("neg_", "negative ").replace("_", " ")
        )
        _check_suits(self.name, target)

        self.class_shares = np.empty(0)
        self.positive: int | None = None
        self.pos_label: Any = None
        if self.is_classes:
            is_known = target.classes[0] != UNKNOWN
            weights = None if sample_weight is None else sample_weight[is_known]
            sizes = np.bincount(target.classes[0][is_known], weights, len(target.labels[0]))
            self.class_shares = sizes / max(sizes.sum(), np.finfo(np.float64).tiny)
            self.positive = _positive_class(self.name, target, pos_label, sizes)
        elif pos_label is not None:
            raise ValueError(f"pos_label names a class, but y was read as {target.kind}.")
        if self.positive is not None:
            self.pos_label = target.labels[0].tolist()[self.positive]
        if self.name in _OF_PAIRS_OF_CLASSES and len(self.class_shares) == 2:
            self.name = "roc_auc"
        weights_differ = sample_weight is not None and np.ptp(sample_weight[sample_weight > 0]) > 0
        if weights_differ and not self.takes_weights:
            raise ValueError(
                f"scoring={self.name!r} cannot weigh rows. Use another, or no weights."
            )

    @property
    def takes_weights(self) -> bool:
        return self.name not in (*_OF_CLUSTERS, *_OF_PAIRS_OF_CLASSES)

    @property
    def is_quick(self) -> bool:
        """Whether `_formulas` has it."""
        names = ("r2", "neg_log_loss", _CONCORDANCE, *_OF_RANKS, *_OF_ERRORS)
        return self.name in names or self._is_of_confusion

    @property
    def _is_of_confusion(self) -> bool:
        names = ("accuracy", "balanced_accuracy", "matthews_corrcoef", *_LIKELIHOOD_RATIOS)
        return self.name in names or self.name.startswith(_PER_CLASS)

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
        return is_macro or self.name in (*_OF_RANKS, *_OF_PAIRS_OF_CLASSES)

    @property
    def hangs_on_rare_class(self) -> bool:
        """Whether a few rows of a small class, or a few events, can decide the score."""
        names = ("matthews_corrcoef", _CONCORDANCE)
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
        return self.name in _OF_CLUSTERS or self.name.startswith(_PER_CLASS)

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
        if self.name in _OF_LOGARITHMS:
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
        if self.name in _OF_RANKS:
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
        if self.name in _LIKELIHOOD_RATIOS:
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


def _default_scoring(target: Target) -> str:
    if target.survival is not None:
        return _CONCORDANCE
    return "balanced_accuracy" if has_one_class_column(target) else "r2"


def _check_suits(name: str, target: Target) -> None:
    """Raise an error that says why, if this metric cannot score this y."""
    parts = [*target.classes, *target.numbers]
    is_survival = target.survival is not None
    is_one_column = len(parts) == 1 and all(x.shape[1] == 1 for x in target.numbers)
    values = np.concatenate([x.ravel() for x in target.numbers] or [np.empty(0)])
    reason = None
    if is_survival != (name == _CONCORDANCE):
        reason = f"which was read as {target.kind}. Only survival has the concordance index, and "
        reason += "it has no other score"
    elif is_survival:
        return
    elif is_for_numbers(name) and has_one_class_column(target):
        reason = "which was read as classes. If it is a quantity, pass supervised='numbers'"
    elif not is_for_numbers(name) and not target.classes:
        reason = "which was read as numbers. If it holds classes, pass supervised='classes'"
    elif not is_for_numbers(name) and not is_one_column:
        reason = f"which has {len(parts)} columns, while this score takes one column of classes. "
        reason += "Score one at a time, or leave scoring out for the mean R² of them all"
    elif name.endswith("_samples"):
        reason = "which has one label for each row, while this score is for several"
    elif name.endswith("_deviance") and not is_one_column:
        reason = "which has several columns, while this score takes one"
    elif name in _OF_LOGARITHMS:
        is_too_low = values <= 0 if _OF_LOGARITHMS[name] == "above 0" else values < 0
        if is_too_low.any():
            reason = f"which holds {values[is_too_low].min():g}. It must be {_OF_LOGARITHMS[name]}"
    if reason:
        raise ValueError(f"scoring={name!r} does not suit y, {reason}.")


def _positive_class(name: str, target: Target, pos_label: Any, sizes: np.ndarray) -> int | None:
    """The code of `pos_label`; or else that of 1 or True; or else that of the rarer class."""
    names = class_names(target)
    labels = target.labels[0].tolist()
    if pos_label is not None:
        matches = [j for j, label in enumerate(labels) if pos_label in (label, names[j])]
        if not matches:
            raise ValueError(
                f"pos_label={pos_label!r} is no class of y, which has {listed(labels)}."
            )
        return matches[0] if name in (*_OF_POSITIVE_CLASS, "roc_auc", "average_precision") else None

    present = np.flatnonzero(sizes)
    if len(present) > 2 and name in _OF_POSITIVE_CLASS:
        average = f", or use '{name}_macro'" if name in _PER_CLASS else ""
        raise ValueError(
            f"scoring={name!r} scores one class, and y has {len(present)}. Name it with "
            f"pos_label{average}."
        )
    if len(present) != 2 or name not in (*_OF_POSITIVE_CLASS, "average_precision"):
        return None
    for code in present:
        if names[code].lower() in ("1", "true"):
            return int(code)
    first, second = present
    return int(first if sizes[first] < sizes[second] else second)
