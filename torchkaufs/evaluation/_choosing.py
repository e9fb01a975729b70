"""`choose_k`: the fewest picks that are about as good as any number of them."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.extras import import_extra
from .._core.progress import track
from .._core.wording import aligned, warning_once
from .._selectors.base import BaseSelector, check_selector
from ._chance import GUESSING
from ._folds import Folds, pooled
from ._inputs import in_memory
from ._leaks import warn_of_leaks
from ._refitting import Ranking, fit_in_fold, is_supervised, target_kind
from ._resampling import Score
from ._task import Setting, Task
from ._verdict import Verdict, chosen_size, verdict_on
from ._wording import metric_text, number_format, verdict_text

_FIRST_SIZES = (1, 2, 3, 4, 6)
_SIZES_IN_A_DECADE = (10, 16, 25, 40, 64)
_DECADES = 7
_NEAR_THE_END = 0.9
"""A size above this share of the largest would only repeat it."""


@dataclass(frozen=True, repr=False)
class KChoice:
    """The chosen `k`, what it scores, and the curve behind it. It prints as a table.

    Attributes
    ----------
    k : int
    ks : ndarray
        The sizes that were tried, ascending.
    scores, errors : ndarrays
        For each size, the score of all held-out predictions together, and its standard error. The
        best of these is too optimistic, because it was chosen for being best, so quote `score`.
    metric : str
        What the scores are, such as "balanced accuracy" or "R²".
    split : str
        How the rows were split.
    score : float
        The score to expect from `k` features on new data. It allows for k having been chosen on
        these rows.
    interval : pair of floats
        The 95% interval of `score`.
    above_chance : bool
        Whether `score` is significantly above `chance`, at the 5% level.
    chance : float
        The score that can be reached without X.
    chance_source : str
        How `chance` is reached: by guessing, from the confounders alone, or from the latest values
        of a time series.
    pos_label : label or None
        The class that the metric scores, if it scores one.

    Notes
    -----
    In a result that was pickled by version 0.4 or earlier, `score`, `interval` and `chance` are
    NaN, and `above_chance` is None.
    """

    k: int
    ks: np.ndarray
    scores: np.ndarray
    errors: np.ndarray
    metric: str
    split: str = "5 folds of shuffled rows"
    score: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    above_chance: bool | None = None
    chance: float = math.nan
    chance_source: str = GUESSING
    pos_label: Any = None

    def to_frame(self) -> Any:
        """The curve as a pandas DataFrame, indexed by k.

        Returns
        -------
        pandas.DataFrame
        """
        pandas = import_extra("pandas", "pandas", "KChoice.to_frame")
        curve = {"k": self.ks, "score": self.scores, "error": self.errors}
        return pandas.DataFrame(curve).set_index("k")

    def __repr__(self) -> str:
        text = number_format(self.scores, in_percent=False)
        metric = metric_text(self.metric, self.pos_label)
        scores = [
            f"{text(score)} ± {text(error)}"
            for score, error in zip(self.scores, self.errors, strict=True)
        ]
        marks = ["chosen" if k == self.k else "" for k in self.ks]
        table = aligned([["k", *map(str, self.ks)], [metric, *scores], ["", *marks]], left=())
        lines = [table, f"Scored on {self.split}."]
        if self.above_chance is not None:
            low, high = self.interval
            verdict = verdict_text(self.above_chance, text(self.chance), self.chance_source)
            lines.append(
                f"Allowing for the choice of k, expect {text(self.score)} on new data "
                f"(95% interval {text(low)} to {text(high)})."
            )
            lines.append(f"That is {verdict}.")
        return "\n".join(lines)


def choose_k(
    selector: BaseSelector,
    X: Any,
    y: Any = None,
    *,
    confounders: Any = None,
    groups: Any = None,
    cv: Any = None,
    scoring: str | None = None,
    pos_label: Any = None,
    sample_weight: Any = None,
    random_state: Any = 0,
    verbose: bool = False,
) -> KChoice:
    """The smallest k, up to the selector's own, whose cross-validated score is about the best.

    The rows are split into folds. For each fold, a clone of `selector` is fitted on the training
    rows, and its first 1, 2, 3, 4, 6, 10, 16, ... features are used to predict the held-out rows.
    The model is kernel ridge regression, with a kernel that imitates a wide neural network. The
    predictions of all folds are scored together. A score is "about the best" if it falls short of
    the best by no more than one standard error of their difference, or by half a point if that is
    more. With `feature_groups`, k counts groups.

    The result says what to expect on new data, and whether that is above chance. If that is in
    doubt, everything is repeated under up to 39 permutations of y. A warning says if the scores
    look too good to hold.

    Parameters
    ----------
    selector : a selector of this package
        The selector is cloned, so yours is not changed. Only a supervised selector sees labels, and
        never those of the rows that score it.
    X : of shape (n, d), in any form that `fit` takes
    y : classes or numbers, as a supervised `fit` takes them
        A Dataset or DataLoader of (x, y) pairs gives its own.
    confounders : optional
        Variables, such as batch or age, whose effect to ignore. They are passed to each `fit`, and
        the level of chance is then the score that they reach alone.
    groups : labels of shape (n,), optional
        The subject or sample of each row. Folds, resamples and permutations keep each group whole.
    cv : int, splitter or iterable of (train, test), optional
        As in scikit-learn. By default 5 stratified folds, of shuffled rows or of whole groups.
    scoring : str, optional
        One of scikit-learn's names for a score. The default is balanced accuracy for classes, R²
        for numbers, and the concordance index for survival. That index is the share of pairs in
        which the model ranks the earlier event as the higher risk.
    pos_label : label, optional
        The class that precision, recall, F1 or average precision scores. By default it is 1 or
        True if y has that, and otherwise the rarer of two.
    sample_weight : of shape (n,), optional
        How much each row counts in each `fit`, in the model that predicts, and in its score.
    random_state : int
        Seeds the folds, the resamples, and a selector with `random_state=None`.
    verbose : bool
        Show progress on standard error. In a terminal or a notebook, permutations always show it.

    Returns
    -------
    KChoice

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from torchkaufs import MKAUFS
    >>> choice = choose_k(MKAUFS(12), *load_wine(return_X_y=True))
    >>> choice.ks.tolist(), 3 <= choice.k <= 12, choice.above_chance
    ([1, 2, 3, 4, 6, 10, 12], True, True)
    """
    check_selector(selector)
    setting = Setting(
        confounders=confounders,
        groups=groups,
        cv=cv,
        scoring=scoring,
        pos_label=pos_label,
        sample_weight=sample_weight,
        random_state=random_state,
    )
    with warning_once():
        return cross_validated(selector, folds_for(selector, X, y, setting), verbose).choice


def folds_for(selector: Any, X: Any, y: Any, setting: Setting) -> Folds:
    """Read the arguments for one selector, split the rows, and warn of any leak."""
    X, y = in_memory(X, y, needs_y=True)
    if y is None:
        raise ValueError(
            "Choosing k takes labels, y. Without them, set k yourself; 64 to 100 is a good start."
        )
    folds = Folds(Task.of(X, y, setting, target_kind(selector), selector.device, [selector]))
    warn_of_leaks(folds, getattr(selector, "exclude", None))
    return folds


class Curve(NamedTuple):
    """A selector's held-out predictions at several k."""

    ks: np.ndarray
    rankings: list[Ranking]
    """One for each fold."""
    estimates: list[np.ndarray]
    scores: list[Score]
    """These two have an entry for each k."""


class ChosenCurve(NamedTuple):
    choice: KChoice
    curve: Curve


def cross_validated(selector: BaseSelector, folds: Folds, verbose: bool = False) -> ChosenCurve:
    curve = curve_of(selector, folds, verbose)
    place, _ = chosen_size(curve.scores, folds)
    verdict = verdict_among(selector, folds, curve, slice(None), verbose)
    choice = KChoice(
        k=int(curve.ks[place]),
        ks=curve.ks,
        scores=np.array([score.value for score in curve.scores]),
        errors=np.array([score.error for score in curve.scores]),
        metric=folds.metric.title,
        split=folds.splits.description,
        pos_label=folds.metric.pos_label,
        **verdict._asdict(),
    )
    return ChosenCurve(choice, curve)


def curve_of(
    selector: BaseSelector, folds: Folds, verbose: bool = False, ks: np.ndarray | None = None
) -> Curve:
    """At those of `ks` that the selector reaches in every fold; by default on a `grid`."""
    folds.check_enough()
    rankings = _rankings(selector, folds, verbose)
    most = min(len(ranking.ends) for ranking in rankings)
    fewest = min(max(ranking.fewest for ranking in rankings), most)
    ks = np.unique((grid(most) if ks is None else ks).clip(fewest, most))

    by_fold = [
        folds.predict_fold(fold, rankings[fold].first(ks))
        for fold in track(range(len(folds)), "Scoring  ", verbose)
    ]
    estimates = pooled(by_fold)
    return Curve(ks, rankings, estimates, [folds.score(estimate) for estimate in estimates])


def verdict_among(
    selector: BaseSelector, folds: Folds, curve: Curve, places: slice, verbose: bool
) -> Verdict:
    """Judge the choice among some `places` of the curve. One place leaves no choice."""

    def procedure(permuted: Folds) -> list[np.ndarray]:
        rankings = curve.rankings
        # Picks that were made without labels need no new fit.
        if is_supervised(selector) and permuted.task is not folds.task:
            with warnings.catch_warnings(action="ignore"):  # they are about labels that we made up
                rankings = _rankings(selector, permuted, verbose=False)
        return permuted.predict([ranking.first(curve.ks[places]) for ranking in rankings])

    return verdict_on(folds, curve.estimates[places], curve.scores[places], procedure, verbose)


def _rankings(selector: Any, folds: Folds, verbose: bool) -> list[Ranking]:
    with warning_once(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Too few .* vary")  # the selector's k is only a bound
        return [
            fit_in_fold(selector, folds, fold, is_supervised(selector))
            for fold in track(range(len(folds)), "Selecting", verbose)
        ]


def grid(most: int) -> np.ndarray:
    """1, 2, 3, 4, 6, 10, 16, ..., and `most`: five sizes in each decade."""
    later_sizes = np.outer(10 ** np.arange(_DECADES), _SIZES_IN_A_DECADE).ravel()
    sizes = np.concatenate([_FIRST_SIZES, later_sizes])
    return np.append(sizes[sizes < _NEAR_THE_END * most], most)
