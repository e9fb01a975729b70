"""The names that `scoring` may have, which y each suits, and which class it scores."""

from typing import Any

import numpy as np
from sklearn.metrics import get_scorer_names

from .._core.wording import listed
from .._input.known.target import Target

CONCORDANCE = "concordance_index"
TITLES = {
    "r2": "R²",
    "f1": "F1",
    "f1_macro": "macro F1",
    "roc_auc": "ROC AUC",
    "matthews_corrcoef": "Matthews correlation",
}

PER_CLASS = ("precision", "recall", "f1", "jaccard")
"""By itself, such a name scores the positive class. With a suffix it is a mean over the classes."""
LIKELIHOOD_RATIOS = ("positive_likelihood_ratio", "neg_negative_likelihood_ratio")
OF_POSITIVE_CLASS = (*PER_CLASS, *LIKELIHOOD_RATIOS)
OF_RANKS = ("roc_auc", "roc_auc_ovr", "roc_auc_ovr_weighted", "average_precision")
"""These score each class against the rest."""
OF_PAIRS_OF_CLASSES = ("roc_auc_ovo", "roc_auc_ovo_weighted")
OF_CLUSTERS = (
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
OF_ERRORS = (
    "neg_max_error",
    "neg_mean_absolute_error",
    "neg_mean_squared_error",
    "neg_root_mean_squared_error",
)
OF_LOGARITHMS = {
    "neg_mean_poisson_deviance": "at least 0",
    "neg_mean_squared_log_error": "at least 0",
    "neg_root_mean_squared_log_error": "at least 0",
    "neg_mean_gamma_deviance": "above 0",
}
"""With what each asks of y."""


def check_scoring(scoring: Any) -> None:
    if scoring is not None and scoring not in (*get_scorer_names(), CONCORDANCE):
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


def default_scoring(target: Target) -> str:
    if target.survival is not None:
        return CONCORDANCE
    return "balanced_accuracy" if has_one_class_column(target) else "r2"


def check_suits(name: str, target: Target) -> None:
    """Raise an error that says why, if this metric cannot score this y."""
    parts = [*target.classes, *target.numbers]
    is_survival = target.survival is not None
    is_one_column = len(parts) == 1 and all(x.shape[1] == 1 for x in target.numbers)
    values = np.concatenate([x.ravel() for x in target.numbers] or [np.empty(0)])
    reason = None
    if is_survival != (name == CONCORDANCE):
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
    elif name in OF_LOGARITHMS:
        is_too_low = values <= 0 if OF_LOGARITHMS[name] == "above 0" else values < 0
        if is_too_low.any():
            reason = f"which holds {values[is_too_low].min():g}. It must be {OF_LOGARITHMS[name]}"
    if reason:
        raise ValueError(f"scoring={name!r} does not suit y, {reason}.")


def positive_class(name: str, target: Target, pos_label: Any, sizes: np.ndarray) -> int | None:
    """The code of `pos_label`; or else that of 1 or True; or else that of the rarer class."""
    names = class_names(target)
    labels = target.labels[0].tolist()
    if pos_label is not None:
        matches = [j for j, label in enumerate(labels) if pos_label in (label, names[j])]
        if not matches:
            raise ValueError(
                f"pos_label={pos_label!r} is not a class of y, which has {listed(labels)}."
            )
        return matches[0] if name in (*OF_POSITIVE_CLASS, "roc_auc", "average_precision") else None

    present = np.flatnonzero(sizes)
    if len(present) > 2 and name in OF_POSITIVE_CLASS:
        average = f", or use '{name}_macro'" if name in PER_CLASS else ""
        raise ValueError(
            f"scoring={name!r} scores one class, and y has {len(present)}. Name it with "
            f"pos_label{average}."
        )
    if len(present) != 2 or name not in (*OF_POSITIVE_CLASS, "average_precision"):
        return None
    for code in present:
        if names[code].lower() in ("1", "true"):
            return int(code)
    first, second = present
    return int(first if sizes[first] < sizes[second] else second)
