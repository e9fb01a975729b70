"""Several selectors on one data set, beside the controls."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from .._core.checks import check_integer
from .._core.progress import track
from .._core.wording import warn, warning_once
from .._input.scan import MissingValue
from .._selectors.aligning import AlignmentSelector
from ._chance import chance_of
from ._folds import FEWEST_LABELS, Folds
from ._inputs import in_memory
from ._leaks import warn_of_leaks
from ._measures import Measured, Measures, Row
from ._refitting import is_supervised, needs_labels, target_kind
from ._resampling import Score
from ._table import ALL_FEATURES, CONFOUNDERS_ALONE, RANDOM, Comparison
from ._task import Setting, Task

_FEWEST_ROWS = 4
"""To hold any out."""


def compare(
    selectors: Mapping[str, Any] | Sequence[Any],
    X: Any,
    y: Any = None,
    *,
    panels: Mapping[str, Sequence[Any]] | None = None,
    confounders: Any = None,
    groups: Any = None,
    cv: Any = None,
    scoring: str | None = None,
    pos_label: Any = None,
    sample_weight: Any = None,
    network: bool = False,
    controls: bool = True,
    n_runs: int = 30,
    random_state: Any = 0,
    verbose: bool = True,
) -> Comparison:
    """Fit clones of each selector, and measure what they chose.

    With y, each is fitted in every fold, with a new seed each time, and scored as in `choose_k`.
    Every score has its standard error, and its paired difference from the first selector's.

    Parameters
    ----------
    selectors : mapping from names to selectors, or a sequence of selectors
        Any scikit-learn selector will do. Its seeds come from its own `random_state`, or from this
        call's if that is None.
    X : of shape (n, d), in any form that `fit` takes
        If the selectors accept NaN, the measures replace each missing value by its column's mean. A
        column that any selector takes as categorical is one-hot coded for every measure, and a
        selection that includes one gets no RED (redundancy rate).
    y : classes or numbers, as a supervised `fit` takes them; optional
        Without `y`, the table has only the measures that need no labels. With `y`, it has a score
        on held-out rows. If all rows have a class, it also has ACC (clustering accuracy), NMI
        (normalized mutual information) and 1-NN (nearest-neighbour accuracy). A selector that needs
        labels gets those of the training rows, and every measure is then taken on rows that it did
        not see.
    panels : mapping from names to sequences of feature names or indices, optional
        Given sets of columns, to score beside the selectors.
    confounders : optional
        For the `fit` of each `KAUFS` and `MKAUFS`. Other selectors cannot take them, and a
        warning says so. The controls gain a row for what they alone score.
    groups, cv, scoring, pos_label : optional
        As in `choose_k`, so there are 5 folds by default. For one split, which takes fewer fits,
        pass `cv=ShuffleSplit(1, test_size=0.25, random_state=0)`.
    sample_weight : of shape (n,), optional
        For the `fit` of each `KAUFS` and `MKAUFS`, and for the held-out measures. Other selectors,
        and ACC, NMI, 1-NN and RED, only leave out the rows of weight 0.
    network : bool
        Whether to also train small networks on each fold's selected features, and test them on its
        held-out rows.
    controls : bool
        Whether to add rows for comparison: random columns for each k (the mean of 5 draws), and all
        features.
    n_runs : int
        The number of runs of k-means++ over which ACC and NMI are averaged.
    random_state : int
    verbose : bool
        Show progress on standard error.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from torchkaufs import KAUFS
    >>> table = compare([KAUFS(4)], *load_wine(return_X_y=True), verbose=False)
    >>> [(row["selector"], row["k"]) for row in table.rows]
    [('KAUFS', 4), ('random', 4), ('all features', 13)]
    """
    check_integer("n_runs", n_runs, 1)
    if not isinstance(panels, Mapping | None):
        raise ValueError("panels must map each name to a list of feature names or indices.")
    named = _named(selectors)
    if not named and not panels:
        raise ValueError("selectors must hold one or more estimators with fit and get_support.")
    if confounders is not None:
        _check_confounders_are_taken(named)
    estimators = [selector for _, selector in named]
    X, y = in_memory(X, y, needs_y=any(map(is_supervised, estimators)))
    needs_y = [needs_labels(selector, X) for selector in estimators]
    setting = Setting(
        confounders=confounders,
        groups=groups,
        cv=cv,
        scoring=scoring,
        pos_label=pos_label,
        sample_weight=sample_weight,
        random_state=random_state,
    )
    if y is None:
        _check_needs_no_labels(setting, any(needs_y), network)
    devices = [getattr(selector, "device", None) for selector in estimators]

    with warning_once():
        device = next(filter(None, devices), None)
        task = Task.of(X, y, setting, target_kind(*estimators), device, estimators)
        folds = _folds(task) if y is not None or network else None
        measures = Measures(task, folds, any(needs_y), network, n_runs)
        given = {name: measures.columns_of(name, panel) for name, panel in (panels or {}).items()}

        results = []
        for j, (name, selector) in enumerate(track(named, "Selectors", verbose)):
            results.append((name, _measured(measures, name, selector, needs_y[j])))
        results += [(name, measures.of_panel(columns)) for name, columns in given.items()]
        if controls:
            sizes = sorted({measured.row["k"] for _, measured in results} - {0})
            results += [(RANDOM, measures.of_random(k)) for k in track(sizes, "Controls ", verbose)]
            results.append((ALL_FEATURES, measures.of_all_features()))
        if controls and confounders is not None and measures.is_scored:
            results.append((CONFOUNDERS_ALONE, measures.of_confounders()))

    settings = tuple((str(name), " ".join(repr(selector).split())) for name, selector in named)
    if folds is None:
        return Comparison(_rows(results, folds), settings=settings)
    if not measures.is_scored:
        return Comparison(_rows(results, folds), split=folds.splits.description, settings=settings)
    _, first = results[0]
    assert first.estimate is not None
    chance = chance_of(folds, first.estimate)
    return Comparison(
        rows=_rows(results, folds),
        metric=folds.metric.title,
        split=folds.splits.description,
        settings=settings,
        is_share=folds.metric.is_share,
        pos_label=folds.metric.pos_label,
        chance=chance.score,
        chance_source=chance.source,
    )


def _check_confounders_are_taken(named: list[tuple[str, Any]]) -> None:
    unable = [name for name, selector in named if not isinstance(selector, AlignmentSelector)]
    if len(unable) == len(named):
        raise ValueError("None of the selectors takes confounders; KAUFS and MKAUFS do.")
    if unable:
        warnings.warn(f"Fitted without the confounders: {', '.join(unable)}.", stacklevel=3)


def _check_needs_no_labels(setting: Setting, has_supervised: bool, network: bool) -> None:
    if has_supervised:
        raise ValueError("A supervised selector requires y to be passed.")
    asks_for_score = setting.scoring is not None or setting.pos_label is not None
    asks_for_folds = setting.groups is not None or setting.cv is not None
    if asks_for_score or (asks_for_folds and not network):
        raise ValueError(
            "groups, cv, scoring and pos_label are for the held-out score, which takes y. Pass "
            "y, or leave them out."
        )


def _folds(task: Task) -> Folds:
    if task.n_rows < _FEWEST_ROWS:
        raise ValueError(
            f"Holding out rows takes at least {_FEWEST_ROWS} samples; got {task.n_rows}."
        )
    folds = Folds(task)
    if task.labels is not None:
        warn_of_leaks(folds)
        if folds.is_enough:
            folds.check_enough()
        else:
            warn(f"The table has no held-out score, which takes {FEWEST_LABELS} labelled rows.")
    return folds


def _measured(measures: Measures, name: str, selector: Any, needs_y: bool) -> Measured:
    try:
        return measures.of_selector(selector, needs_y)
    except MissingValue as error:
        can_omit = isinstance(selector, AlignmentSelector)
        remedy = "give it nan_policy='omit'" if can_omit else "leave this selector out"
        raise ValueError(f"{name} failed: {error.fact} Impute the values, or {remedy}.") from None


def _rows(results: list[tuple[str, Measured]], folds: Folds | None) -> list[Row]:
    _, first = results[0]
    rows = []
    for name, measured in results:
        row = {"selector": name, **measured.row}
        for key, score in measured.scores.items():
            row[key] = score.value
            row["error" if key == "score" else f"{key}_error"] = score.error
        if folds is not None and "score" in row:
            row["score_std"] = row["error"]  # its name until version 0.4
            if measured is not first:
                row |= _against_first(measured.scores["score"] - first.scores["score"], folds)
        rows.append(row)
    return rows


def _against_first(difference: Score, folds: Folds) -> Row:
    """A difference is a tie if its 95% interval holds 0."""
    outcome = "tie"
    if abs(difference.value) > folds.resamples.margin(difference):
        outcome = "win" if difference.value > 0 else "loss"
    return {
        "difference": difference.value,
        "difference_error": difference.error,
        "outcome": outcome,
    }


def _named(selectors: Any) -> list[tuple[str, Any]]:
    if isinstance(selectors, Mapping):
        named = list(selectors.items())
    else:
        selectors = [selectors] if hasattr(selectors, "fit") else selectors
        named = [(type(selector).__name__, selector) for selector in selectors]
    if not all(hasattr(selector, "get_support") for _, selector in named):
        raise ValueError("selectors must hold one or more estimators with fit and get_support.")
    return named
