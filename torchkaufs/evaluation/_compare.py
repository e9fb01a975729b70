"""Several selectors on one data set, beside the controls."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from .._core.checks import check_integer, resolve_seed
from .._core.progress import track
from .._core.wording import warning_once
from .._input.scan import MissingValue
from .._selectors.aligning import AlignmentSelector
from ._folds import Setting
from ._inputs import in_memory, is_supervised, needs_labels
from ._judge import Judge
from ._table import Comparison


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
    network: bool = False,
    controls: bool = True,
    n_runs: int = 30,
    random_state: Any = 0,
    verbose: bool = True,
) -> Comparison:
    """Fit a clone of each selector, and measure what it chose.

    Parameters
    ----------
    selectors : mapping from names to selectors, or a sequence of selectors
        Any scikit-learn selector will do. One with `random_state=None` gets this call's seed.
    X : of shape (n, d), in any form that `fit` takes
        Where the selectors accept NaN, the measures see each missing value at its column's mean.
    y : classes or numbers, as a supervised `fit` takes them; optional
        Without them the table has the label-free columns. With them it has a held-out score, as in
        `choose_k`; and if all rows have a class, ACC, NMI and 1-NN. A selector that needs labels
        gets those of the training rows, and then every measure is on rows that it did not see.
    panels : mapping from names to sequences of feature names or indices, optional
        Given sets of columns, to score beside the selectors.
    confounders : optional
        For the `fit` of each `KAUFS` and `MKAUFS`. Other selectors cannot take them, and a
        warning says so.
    groups, cv, scoring : optional
        As in `choose_k`. Without `groups` and `cv`, one quarter of the rows is held out. With
        either, the score is the mean over the folds, and the other measures use the last fold.
    network : bool
        Also train small networks behind each selection on three quarters of the rows, and test
        them on the rest. For these columns the selector is fitted again, on the training rows.
    controls : bool
        Add random columns for each k (the mean of 5 draws), and all features.
    n_runs : int
        Runs of k-means++ behind ACC and NMI.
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
    unable = [name for name, selector in named if not isinstance(selector, AlignmentSelector)]
    if confounders is not None and len(unable) == len(named):
        raise ValueError("None of the selectors takes confounders; KAUFS and MKAUFS do.")
    if confounders is not None and unable:
        warnings.warn(f"Fitted without the confounders: {', '.join(unable)}.", stacklevel=2)
    X, y = in_memory(X, y, any(is_supervised(selector) for _, selector in named))
    needs_y = [needs_labels(selector, X) for _, selector in named]
    if y is None and any(needs_y):
        raise ValueError("A supervised selector requires y to be passed.")
    if y is None and not (groups is None and cv is None and scoring is None):
        raise ValueError("groups, cv and scoring are for the held-out score, which takes y.")
    setting = Setting(confounders, groups, cv, scoring, None, resolve_seed(random_state))
    rows = []
    with warning_once():
        judge = Judge(X, y, setting, [s for _, s in named], network, any(needs_y), n_runs)
        given = {name: judge.columns_of(name, panel) for name, panel in (panels or {}).items()}
        for j, (name, selector) in enumerate(track(named, "Selectors", verbose)):
            try:
                rows.append({"selector": name, **judge.selector(selector, needs_y[j])})
            except MissingValue as error:
                can_omit = isinstance(selector, AlignmentSelector)
                remedy = "give it nan_policy='omit'" if can_omit else "leave this selector out"
                raise ValueError(
                    f"{name} failed: {error.fact} Impute the values, or {remedy}."
                ) from None
        rows += [{"selector": name, **judge.panel(columns)} for name, columns in given.items()]
        sizes = [*sorted({row["k"] for row in rows}), None] if controls else []
        for k in track(sizes, "Controls ", verbose and controls):
            rows.append(judge.random(k) if k else judge.everything())
    if judge.folds is None:
        return Comparison(rows)
    return Comparison(rows, judge.folds.metric.title, judge.folds.splits.description)


def _named(selectors: Any) -> list[tuple[str, Any]]:
    if isinstance(selectors, Mapping):
        named = list(selectors.items())
    else:
        selectors = [selectors] if hasattr(selectors, "fit") else selectors
        named = [(type(selector).__name__, selector) for selector in selectors]
    if not all(hasattr(selector, "get_support") for _, selector in named):
        raise ValueError("selectors must hold one or more estimators with fit and get_support.")
    return named
