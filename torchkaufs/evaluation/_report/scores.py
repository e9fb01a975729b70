"""The report's held-out scores, and what it says of them."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core.wording import warning_once
from .._choosing import Curve, KChoice, choice_among, cross_validated, grid
from .._folds import Folds
from .._relations import class_names

_BEYOND = 4
"""The curve goes on to this many times the chosen k."""
_MEANINGS = {
    "balanced accuracy": "the share of a class's rows that are recognised, on average over classes",
    "accuracy": "the share of the rows that are recognised",
    "R²": "the share of the target's variance that is predicted",
    "concordance index": "how often, of two rows, the earlier event is told; 50% is chance",
}


@dataclass(frozen=True)
class Scores:
    k: int
    curves: dict[str, KChoice]
    """Of the selector, of the columns that vary most, and of random ones."""
    everything: KChoice
    is_share: bool
    classes: list[tuple[str, int, float | None]]
    """The name, size and recall of each."""

    def text(self, curve: KChoice, k: int, with_error: bool = False) -> str:
        at, form = curve.ks.tolist().index(k), "{:.1%}" if self.is_share else "{:.4g}"
        error = f" ± {form.format(curve.errors[at])}" if with_error and curve.errors[at] else ""
        return form.format(curve.scores[at]) + error

    @property
    def sentence(self) -> str:
        (ours, _, random), whole = self.curves.values(), self.everything
        return (
            f"{f'These {self.k:,} columns reach' if self.k > 1 else 'This column reaches'} "
            f"{self.text(ours, self.k)} ({ours.metric}), against {self.text(whole, whole.ks[0])} "
            f"for all columns and {self.text(random, self.k)} for random ones, on {ours.split}."
        )

    @property
    def advice(self) -> str:
        ours = next(iter(self.curves.values()))
        if ours.k > self.k:
            return f"More would help: {ours.k:,} picks reach {self.text(ours, ours.k)}."
        return f"The first {ours.k:,} picks are about as good as any number up to {ours.ks[-1]:,}."

    @property
    def meaning(self) -> str:
        metric = self.everything.metric
        return (
            f"The {metric} is {_MEANINGS[metric]}." if metric in _MEANINGS else "Higher is better."
        )


def scores_of(selector: Any, folds: Folds, is_usable: np.ndarray, curve: Curve | None) -> Scores:
    """The controls get every third size: they only frame the selector's curve."""
    ends = getattr(selector, "_group_ends", np.arange(len(selector.selected_)) + 1)
    usable = np.flatnonzero(is_usable)
    with warning_once(already=True):
        ours, verdicts = curve or _curve(selector, folds, len(ends), len(usable))
    at = max(0, int(ours.ks.searchsorted(len(ends), "right")) - 1)
    ks, rng = ours.ks[at % 3 :: 3], np.random.default_rng(0)
    sizes = (ks * ends[-1] / len(ends)).round().astype(int).tolist()  # as many as its groups have
    variance, random, everything = [], [], []
    for fold, (train, _) in enumerate(folds.splits.pairs):
        spread = folds.source.rows(train).scan().moments.deviation.numpy()
        variance.append(folds.scores(fold, usable[np.argsort(-spread[usable])], sizes))
        random.append(folds.scores(fold, rng.permutation(usable), sizes))
        everything.append(folds.scores(fold, usable, [len(usable)]))
    controls = {"variance": variance, "random": random}
    curves = {name: choice_among(ks, np.array(controls[name]), folds) for name in controls}
    whole = choice_among(np.array([len(usable)]), np.array(everything), folds)
    classes = _recalls(folds, [row[at] for row in verdicts]) if folds.metric.is_classes else []
    curves = {type(selector).__name__: ours} | curves
    return Scores(int(ours.ks[at]), curves, whole, folds.metric.is_share, classes)


def _curve(selector: Any, folds: Folds, k: int, n_usable: int) -> Curve:
    """Up to k from fits with that k. A larger default fit begins with as good picks."""
    groups = getattr(selector, "feature_groups", None)
    most = max(k, min(_BEYOND * k, n_usable)) if groups is None else k
    larger = clone(selector).set_params(n_features_to_select=most)
    below, beyond = grid(1, k), np.unique([min(2 * k, most), most])
    if most == k or (getattr(selector, "alignment", None) == "projected" and k >= 10):
        return cross_validated(larger, folds, ks=np.r_[below, beyond])
    own, further = cross_validated(selector, folds), cross_validated(larger, folds, ks=beyond)
    is_new = further.choice.ks > own.choice.ks[-1]
    verdicts = [
        [*a, *compress(b, is_new)] for a, b in zip(own.verdicts, further.verdicts, strict=True)
    ]
    scores = np.array([[verdict.score for verdict in row] for row in verdicts])
    return Curve(
        choice_among(np.r_[own.choice.ks, further.choice.ks[is_new]], scores, folds), verdicts
    )


def _recalls(folds: Folds, verdicts: list[Any]) -> list[tuple[str, int, float | None]]:
    """The lowest first."""
    (codes,), names = folds.target.classes, class_names(folds.target)
    truth = codes[np.hstack([verdict.rows for verdict in verdicts])]
    is_right = truth == np.hstack([verdict.estimate.argmax(1) for verdict in verdicts])
    rows = [
        (name, int((codes == c).sum()), is_right[truth == c].mean() if c in truth else None)
        for c, name in enumerate(names)
    ]
    return sorted(rows, key=lambda row: row[2] or 0)
