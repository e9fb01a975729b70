"""The report's held-out scores, and what it says of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from ..._core.wording import warning_once
from .._chance import from_confounders
from .._choosing import ChosenCurve, Curve, curve_of, grid, verdict_among
from .._folds import Folds, Picks
from .._refitting import Ranking, fit_in_fold, is_supervised
from .._resampling import Score
from .._score_names import class_names
from .._scoring import Metric
from .._verdict import Verdict, chosen_size
from .._wording import metric_text, number_format, verdict_text

_BEYOND = 4
"""The curve goes on to this many times the selector's k."""
_CONTROL_STEP = 3
"""The controls get every third size, since they only frame the selector's curve."""
_MEANINGS = {
    "balanced accuracy": "the share of a class's rows classified correctly, averaged over classes",
    "accuracy": "the share of the rows that are classified correctly",
    "R²": "the share of the target's variance that is predicted",
    "concordance index": "the share of pairs in which the model ranks the earlier event as the "
    "higher risk",
}


class Line(NamedTuple):
    """Scores against k."""

    ks: np.ndarray
    scores: list[Score]

    def at(self, k: int) -> Score:
        return self.scores[self.ks.tolist().index(k)]


class Recall(NamedTuple):
    name: str
    n_rows: int
    recall: float | None
    """None for a class that was never held out."""


@dataclass(frozen=True)
class Scores:
    k: int
    unit: str
    """What k counts: "column" or "group"."""
    method: str
    ours: Line
    variance: Line
    random: Line
    everything: Score
    n_usable: int
    confounders: Score | None
    verdict: Verdict
    enough: int
    """The smallest k on the curve that is about as good as the best."""
    metric: Metric
    split: str
    recalls: list[Recall]
    picks: list[Picks]
    """The first k of each fold."""
    estimate: np.ndarray
    """The held-out predictions at k."""
    unused_text: str = ""
    """A sentence on any columns of text that are no features, and so not among "all columns"."""

    @property
    def lines(self) -> list[tuple[str, Line]]:
        return [(self.method, self.ours), ("variance", self.variance), ("random", self.random)]

    @property
    def title(self) -> str:
        return metric_text(self.metric.title, self.metric.pos_label)

    def text(self, value: float) -> str:
        scores = [score.value for score in self.ours.scores]
        return number_format(scores, self.metric.is_share)(value)

    @property
    def sentence(self) -> str:
        subject = (
            f"These {self.k:,} {self.unit}s reach" if self.k > 1 else f"This {self.unit} reaches"
        )
        low, high = map(self.text, self.verdict.interval)
        chance = self.text(self.verdict.chance)
        verdict = verdict_text(self.verdict.above_chance, chance, self.verdict.chance_source)
        return (
            f"{subject} {self.text(self.verdict.score)} ({self.title}; 95% interval {low} to "
            f"{high}), which is {verdict}. All columns reach {self.text(self.everything.value)} "
            f"and random ones {self.text(self.random.at(self.k).value)}, on {self.split}."
            f"{self.unused_text}"
        )

    @property
    def advice(self) -> str:
        if not self.verdict.above_chance and self.enough <= self.k:
            return "With scores that may be luck, the curve says little about k."
        if self.enough > self.k:
            reached = self.text(self.ours.at(self.enough).value)
            verb = "would" if self.verdict.above_chance else "might"
            return f"More {verb} help: {self.enough:,} picks reach {reached}."
        first = f"The first {self.enough:,} picks are" if self.enough > 1 else "The first pick is"
        return f"{first} about as good as any number up to {self.ours.ks[-1]:,}."

    @property
    def meaning(self) -> str:
        title = self.metric.title
        return f"The {title} is {_MEANINGS[title]}." if title in _MEANINGS else "Higher is better."


def scores_of(
    selector: Any, folds: Folds, is_usable: np.ndarray, chosen: ChosenCurve | None, verbose: bool
) -> Scores:
    """For a fitted selector. If its k was `chosen` on these folds, the verdict allows for that."""
    ends = Ranking.of(selector).ends
    usable = np.flatnonzero(is_usable)
    with warning_once(already=True):
        curve = chosen.curve if chosen else curve_of(selector, folds, verbose, grid(len(ends)))
        place = max(0, int(curve.ks.searchsorted(len(ends), "right")) - 1)
        if chosen:
            verdict = Verdict(*(getattr(chosen.choice, name) for name in Verdict._fields))
            ours = Line(curve.ks, curve.scores)
            # The curve's fits had a larger k. Their first picks are as good, but often others.
            needs_y = is_supervised(selector)
            rankings = [fit_in_fold(selector, folds, fold, needs_y) for fold in range(len(folds))]
        else:
            rankings = curve.rankings
            verdict = verdict_among(selector, folds, curve, slice(place, place + 1), verbose)
            ours = _continued(curve, selector, folds, len(usable))

    control_ks = ours.ks[place % _CONTROL_STEP :: _CONTROL_STEP]
    columns_per_pick = ends[-1] / len(ends)  # above 1 with groups of features
    sizes = (control_ks * columns_per_pick).round().astype(int).tolist()

    def line(orders: list[np.ndarray]) -> Line:
        estimates = folds.predict([Picks(order, sizes) for order in orders])
        return Line(control_ks, [folds.score(estimate) for estimate in estimates])

    rng = np.random.default_rng(folds.task.seed)
    (from_everything,) = folds.predict([Picks.all_of(usable)] * len(folds))
    has_confounders = folds.task.confounders is not None
    return Scores(
        k=int(curve.ks[place]),
        unit="group" if hasattr(selector, "selected_groups_") else "column",
        method=type(selector).__name__,
        ours=ours,
        variance=line([_by_variance(folds, fold, usable) for fold in range(len(folds))]),
        random=line([rng.permutation(usable) for _ in range(len(folds))]),
        everything=folds.score(from_everything),
        n_usable=len(usable),
        confounders=folds.score(from_confounders(folds)) if has_confounders else None,
        verdict=verdict,
        enough=int(ours.ks[chosen_size(ours.scores, folds)[0]]),
        metric=folds.metric,
        split=folds.splits.description,
        recalls=_recalls(folds, curve.estimates[place]) if folds.metric.is_classes else [],
        estimate=curve.estimates[place],
        picks=[ranking.first(curve.ks[[place]]) for ranking in rankings],
    )


def _continued(curve: Curve, selector: Any, folds: Folds, n_usable: int) -> Line:
    """The curve, with two sizes beyond the selector's k, from fits with the larger."""
    k = int(curve.ks[-1])
    most = min(_BEYOND * k, n_usable)
    if most <= k or getattr(selector, "feature_groups", None) is not None:
        return Line(curve.ks, curve.scores)
    larger = clone(selector).set_params(n_features_to_select=most)
    further = curve_of(larger, folds, ks=np.array([min(2 * k, most), most]))
    new = np.flatnonzero(further.ks > k)  # a budget may allow no more
    ks = np.concatenate([curve.ks, further.ks[new]])
    return Line(ks, curve.scores + [further.scores[j] for j in new])


def _by_variance(folds: Folds, fold: int, usable: np.ndarray) -> np.ndarray:
    train = folds.splits.pairs[fold].train
    train = train[folds.task.weights[train] > 0]
    deviations = folds.task.source.rows(train).scan().moments.deviation.numpy()
    deviations[folds.task.categorical] = 0  # codes have none
    return usable[np.argsort(-deviations[usable])]


def _recalls(folds: Folds, estimate: np.ndarray) -> list[Recall]:
    """The lowest first."""
    truth = folds.truth.classes[0]
    is_right = estimate.argmax(axis=1) == truth
    strata = folds.task.target.classes[0][folds.task.weights > 0]
    recalls = []
    for code, name in enumerate(class_names(folds.truth)):
        is_own = truth == code
        recall = None
        if is_own.any():
            recall = float(np.average(is_right[is_own], weights=folds.weights[is_own]))
        recalls.append(Recall(name, int((strata == code).sum()), recall))
    return sorted(recalls, key=lambda row: row.recall or 0)
