"""Several selectors on one data set, beside the controls."""

import time
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.base import clone
from torch import Tensor

from .._base import BaseSelector
from .._core.checks import check_integer, resolve_seed
from .._core.precision import plain_arithmetic
from .._core.progress import track
from .._input.opening import column_names, open_matrix
from ..baselines import RandomSelector
from ._inputs import as_labels, dense_columns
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
    X : array, tensor, DataFrame or sparse matrix of shape (n, d)
    y : labels of shape (n,), optional
        Used for scoring only. Without them the table has the label-free columns.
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
    judge = _Judge(X, y, network, n_runs, resolve_seed(random_state))
    rows = [
        {"selector": name, **judge.selector(selector)}
        for name, selector in track(named, "Selectors", verbose)
    ]
    if controls:
        for k in track([*sorted({row["k"] for row in rows}), None], "Controls ", verbose):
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


class _Judge:
    """Gives every selection the same data, split and seeds."""

    def __init__(self, X: Any, y: Any, network: bool, n_runs: int, seed: int) -> None:
        self.X, self.source, self.n_runs, self.seed = X, open_matrix(X), n_runs, seed
        self.source.moments().check(column_names(X))  # refuses NaN before any selector spends time
        n = self.source.shape[0]
        self.classes = None if y is None else as_labels(y, n)
        self.split = split_rows(n, self.classes, seed) if network else None

    def selector(self, selector: Any) -> Row:
        started = time.perf_counter()
        columns = self._choose(selector, self.X)
        seconds = time.perf_counter() - started
        values = dense_columns(self.source, columns)
        row = {"k": len(columns), **self._label_scores(values)}
        row["red"] = redundancy_rate(values[:: -(-len(values) // _RED_ROWS)])
        if self.split:
            row |= self._network(self._choose(selector, _take_rows(self.X, self.split[0])))
        return row | {"seconds": seconds}

    def random(self, k: int) -> Row:
        seeds = np.random.default_rng(self.seed).integers(2**63, size=_RANDOM_DRAWS)
        draws = [self.selector(RandomSelector(k, random_state=seed)) for seed in seeds]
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

    def _choose(self, selector: Any, X: Any) -> np.ndarray:
        selector = clone(selector)
        if selector.get_params().get("random_state", 0) is None:
            selector.set_params(random_state=self.seed % 2**32)
        if isinstance(X, Tensor) and not isinstance(selector, BaseSelector):
            X = X.detach().cpu()  # other selectors read it through NumPy
        return np.asarray(selector.fit(X).get_support(indices=True))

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


def _take_rows(X: Any, rows: np.ndarray) -> Any:
    if isinstance(X, Tensor):
        X = X.to_sparse_coo() if X.layout != torch.strided else X
        return X.index_select(0, torch.from_numpy(rows).to(X.device))
    if scipy.sparse.issparse(X):
        return X.tocsr()[rows]
    return X.iloc[rows] if hasattr(X, "iloc") else np.asarray(X)[rows]
