"""Several selectors on one data set, beside the controls."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from torch import Tensor

from .._core.checks import check_integer, resolve_seed
from .._core.precision import plain_arithmetic
from .._core.progress import track
from .._input.containers.arrays import matrix_of, row_labels
from .._input.known.labels import in_order_of, matched
from .._input.loading import Request
from .._input.moments import MissingValue
from .._input.opening import open_matrix, text_columns
from .._input.sampling import Draw
from .._input.wild.notices import warning_once
from .._selectors.aligning import AlignmentSelector
from .._selectors.base import BaseSelector
from ..baselines import RandomSelector
from ._inputs import as_labels, dense_columns, in_memory, on_rows, take_rows
from ._metrics import clustering_scores, nearest_neighbor_accuracy, redundancy_rate
from ._network import network_scores, split_rows
from ._table import Comparison

_RANDOM_DRAWS = 5
_RED_ROWS = 1000

Row = dict[str, Any]


def compare(
    selectors: Mapping[str, Any] | Sequence[Any],
    X: Any,
    y: Any = None,
    *,
    confounders: Any = None,
    network: bool = False,
    controls: bool = True,
    n_runs: int = 30,
    random_state: Any = 0,
    verbose: bool = True,
) -> Comparison:
    """Fit a clone of each selector without labels, and measure what it chose.

    Parameters
    ----------
    selectors : mapping from names to selectors, or a sequence of selectors
        Any scikit-learn selector will do. One with `random_state=None` gets this call's seed.
    X : of shape (n, d), in any form that `fit` takes
        Where the selectors accept NaN, the measures see each gap at its column's mean.
    y : labels of shape (n,), optional
        Used for scoring only. Without them the table has the label-free columns.
    confounders : optional
        For the `fit` of each `KAUFS` and `MKAUFS`. Other selectors cannot take them, and a
        warning says so.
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

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from torchkaufs import KAUFS
    >>> table = compare([KAUFS(4)], *load_wine(return_X_y=True), verbose=False)
    >>> [(row["selector"], row["k"]) for row in table.rows]
    [('KAUFS', 4), ('random', 4), ('all features', 13)]
    """
    check_integer("n_runs", n_runs, 1)
    named = _named(selectors)
    unable = [name for name, selector in named if not isinstance(selector, AlignmentSelector)]
    if confounders is not None and len(unable) == len(named):
        raise ValueError("None of the selectors takes confounders; KAUFS and MKAUFS do.")
    if confounders is not None and unable:
        warnings.warn(f"Fitted without the confounders: {', '.join(unable)}.", stacklevel=2)
    judge = _Judge(in_memory(X), y, confounders, network, n_runs, resolve_seed(random_state))
    rows = []
    with warning_once():
        for name, selector in track(named, "Selectors", verbose):
            try:
                rows.append({"selector": name, **judge.selector(selector)})
            except MissingValue as error:
                can_omit = isinstance(selector, AlignmentSelector)
                remedy = "give it nan_policy='omit'" if can_omit else "leave this selector out"
                raise ValueError(
                    f"{name} failed: {error.fact} Impute the values, or {remedy}."
                ) from None
        sizes = [*sorted({row["k"] for row in rows}), None] if controls else []
        for k in track(sizes, "Controls ", verbose and controls):
            rows.append(judge.random(k) if k else judge.everything())
    return Comparison(rows)


def _named(selectors: Any) -> list[tuple[str, Any]]:
    if isinstance(selectors, Mapping):
        named = list(selectors.items())
    else:
        selectors = [selectors] if hasattr(selectors, "fit") else selectors
        named = [(type(selector).__name__, selector) for selector in selectors]
    if not named or not all(hasattr(selector, "get_support") for _, selector in named):
        raise ValueError("selectors must hold one or more estimators with fit and get_support.")
    return named


class _Control(RandomSelector):
    """Random columns of data that the selectors have accepted, gaps and all."""

    def __init__(self, n_features_to_select: int, unusable: list[int], random_state: Any) -> None:
        super().__init__(n_features_to_select, random_state=random_state)
        self.unusable = unusable

    def _request(self, draw: Draw, y: Any, confounders: Any) -> Request:
        return replace(super()._request(draw, y, confounders), omit_nan=True, exclude=self.unusable)


class _Judge:
    """Gives every selection the same data, split and seeds."""

    def __init__(
        self, X: Any, y: Any, confounders: Any, network: bool, n_runs: int, seed: int
    ) -> None:
        self.X, self.n_runs, self.seed = X, n_runs, seed
        self.confounders = in_order_of(confounders, row_labels(X), "confounders")
        y = matched(y, row_labels(X), "y", "row")
        # Each selector refuses the gaps and the text that it cannot take.
        self.source = open_matrix(matrix_of(X), blank=(text := list(text_columns(X))))
        has_infinity = self.source.moments().first_infinity.isfinite()
        self.unusable = text + np.flatnonzero(has_infinity).tolist()
        n = self.source.shape[0]
        self.classes = None if y is None else as_labels(y, n)
        self.split = split_rows(n, self.classes, seed) if network else None

    def selector(self, selector: Any) -> Row:
        started = time.perf_counter()
        columns = self._choose(selector, self.X, self.confounders)
        seconds = time.perf_counter() - started
        values = dense_columns(self.source, columns)
        row = {"k": len(columns), **self._label_scores(values)}
        row["red"] = redundancy_rate(values[:: -(-len(values) // _RED_ROWS)])
        if self.split:
            train = self.split[0]
            X = take_rows(self.X, train)
            confounders = None if self.confounders is None else take_rows(self.confounders, train)
            row |= self._network(self._choose(on_rows(selector, train), X, confounders))
        return row | {"seconds": seconds}

    def random(self, k: int) -> Row:
        seeds = np.random.default_rng(self.seed).integers(2**63, size=_RANDOM_DRAWS)
        draws = [self.selector(_Control(k, self.unusable, seed)) for seed in seeds]
        means = {key: float(np.mean([draw[key] for draw in draws])) for key in draws[0]}
        return {"selector": "random", **means, "k": k}

    def everything(self) -> Row:
        d = self.source.shape[1]
        row = {"selector": "all features", "k": d}
        if self.classes is not None:
            try:
                row |= self._label_scores(dense_columns(self.source))
            except MemoryError as error:  # the other rows are still worth having
                warnings.warn(f"All features were not scored. {error}", stacklevel=3)
        return row | self._network(np.arange(d))

    def _choose(self, selector: Any, X: Any, confounders: Any) -> np.ndarray:
        selector = clone(selector)
        if selector.get_params().get("random_state", 0) is None:
            selector.set_params(random_state=self.seed % 2**32)
        if not isinstance(selector, BaseSelector):  # it reads X through NumPy
            X = X.detach().cpu() if isinstance(X, Tensor) else matrix_of(X)
        options = {"confounders": confounders} if isinstance(selector, AlignmentSelector) else {}
        return np.asarray(selector.fit(X, **options).get_support(indices=True))

    def _label_scores(self, values: Tensor) -> Row:
        if self.classes is None:
            return {}
        acc, nmi = clustering_scores(
            values, self.classes, n_runs=self.n_runs, random_state=self.seed
        )
        return {
            "acc": float(acc.mean()),
            "acc_std": float(acc.std()),
            "nmi": float(nmi.mean()),
            "nmi_std": float(nmi.std()),
            "nn": nearest_neighbor_accuracy(values, self.classes),
        }

    def _network(self, columns: np.ndarray) -> Row:
        if not self.split:
            return {}
        with plain_arithmetic():
            X = dense_columns(self.source)
            return network_scores(X, self.classes, columns, self.split, self.seed)
