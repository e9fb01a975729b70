"""The measures of `compare`, with the same data, split and seeds for every selection."""

import time
import warnings
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from torch import Tensor

from .._core.precision import plain_arithmetic
from .._core.shards import ONE_PROCESS
from .._input.containers.arrays import column_labels, matrix_of, row_labels
from .._input.known.constraints import Columns
from .._input.known.labels import as_array, in_order_of
from .._input.known.target import Target
from .._input.opening import open_matrix, text_columns
from .._input.sampling import Draw
from ..baselines import RandomSelector
from ._choosing import choice_among
from ._folds import Folds, Setting
from ._inputs import dense_columns, refitted, target_kind
from ._metrics import clustering_scores, nearest_neighbor_accuracy, redundancy_rate
from ._network import network_scores, split_rows
from ._splits import Splits

_RANDOM_DRAWS = 5
_RED_ROWS = 1000

Row = dict[str, Any]


class _Control(RandomSelector):
    """Random columns of data that the selectors have accepted, NaN and all."""

    def __init__(self, n_features_to_select: int, unusable: list[int], random_state: Any) -> None:
        super().__init__(n_features_to_select, random_state=random_state)
        self.unusable = unusable

    def _loading_options(self, seed: int, draw: Draw | None, confounders: Any) -> dict[str, Any]:
        options = super()._loading_options(seed, draw, confounders)
        return options | {"omit_nan": True, "exclude": self.unusable}


@dataclass
class Judge:
    X: Any
    y: Any
    setting: Setting
    selectors: list[Any]
    network: bool
    holds_out: bool
    """Whether the labels of the training rows may have been seen, so that only the others judge."""
    n_runs: int

    def __post_init__(self) -> None:
        self.seed = self.setting.random_state
        self.confounders = in_order_of(self.setting.confounders, row_labels(self.X), "confounders")
        # Each selector refuses the NaN and the text that it cannot take.
        self.source = open_matrix(matrix_of(self.X), blank=(text := list(text_columns(self.X))))
        has_infinity = self.source.scan().first_infinity.isfinite()
        self.unusable = text + np.flatnonzero(has_infinity).tolist()
        n = self.source.shape[0]
        self.folds = None if self.y is None else self._folds()
        target, self.classes = self.folds and self.folds.target, None
        if self.folds and self.folds.metric.is_classes and self.folds.target.is_known().all():
            self.classes = self.folds.target.classes[0]
        self.is_grouped = self.setting.groups is not None or self.setting.cv is not None
        if self.folds and self.is_grouped:
            self.split = self.folds.splits.pairs[-1]
        elif target or self.network:
            train, test = self.split = split_rows(n, target.strata() if target else None, self.seed)
            if self.folds:
                self.folds.splits = Splits([(train, test)], "a shuffled quarter of the rows", True)
        if self.folds:
            self.folds.check()

    def _folds(self) -> Folds:
        """Without a selector that learns from them, whole numbers are classes however many."""
        kind, devices = (
            target_kind(*self.selectors),
            [getattr(s, "device", None) for s in self.selectors],
        )
        if not (kind or self.holds_out or self.setting.scoring or isinstance(self.y, Target)):
            values = as_array(self.y)
            kind = (
                "classes"
                if values.dtype.kind in "iu"
                and values.size == len(values) > 1.5 * len(np.unique(values))
                else None
            )
        return Folds(self.X, self.y, self.setting, kind, next(filter(None, devices), None))

    def selector(self, selector: Any, needs_y: bool = False) -> Row:
        started = time.perf_counter()
        columns = self._choose(selector, self.split[0] if self.holds_out else None, needs_y)
        seconds, row = time.perf_counter() - started, self._measures(columns)
        if (self.network or self.folds) and not self.holds_out:
            columns = self._choose(selector, self.split[0], needs_y)
        earlier = self.folds.splits.pairs[:-1] if self.folds else []
        row |= self._score(
            [*(self._choose(selector, train, needs_y) for train, _ in earlier), columns]
        )
        mark = {"supervised": True} if needs_y else {}
        return row | self._network(columns) | {"seconds": seconds} | mark

    def columns_of(self, panel: str, features: Any) -> np.ndarray:
        d, what = self.source.shape[1], f"The panel {panel!r}"
        mask = Columns(column_labels(self.X), d, d, None, ONE_PROCESS).mask(what, features)
        if not len(columns := np.flatnonzero(mask)):
            raise ValueError(f"{what} is empty.")
        for j in np.intersect1d(columns, self.unusable)[:1]:
            raise ValueError(f"{what} has column {j}, which holds text or an infinity.")
        return columns

    def panel(self, columns: np.ndarray) -> Row:
        return self._measures(columns) | self._score([columns]) | self._network(columns)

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
        return row | self._score([np.arange(d)]) | self._network(np.arange(d))

    def _score(self, selections: list[np.ndarray]) -> Row:
        """With a selection for each fold, or one for all."""
        if not (folds := self.folds) or not folds.is_enough:
            return {}
        pairs = zip(range(len(folds)), cycle(selections))
        scores = np.array([folds.scores(fold, columns, [len(columns)]) for fold, columns in pairs])
        choice = choice_among(np.ones(1), scores, folds)
        return {"score": float(choice.scores[0])} | (
            {"score_std": float(choice.errors[0])} if len(folds) > 1 else {}
        )

    def _choose(self, selector: Any, rows: np.ndarray | None, needs_y: bool) -> np.ndarray:
        y = self.folds and self.folds.target
        fit = refitted(selector, self.X, y, self.confounders, rows, self.seed, None, needs_y)
        return np.asarray(fit.get_support(indices=True))

    def _measures(self, columns: np.ndarray) -> Row:
        values = dense_columns(self.source, columns)
        red = redundancy_rate(values[:: -(-len(values) // _RED_ROWS)])
        return {"k": len(columns), **self._label_scores(values), "red": red}

    def _label_scores(self, values: Tensor) -> Row:
        if (classes := self.classes) is None:
            return {}
        if self.holds_out:
            values, classes = values[self.split[1]], classes[self.split[1]]
        acc, nmi = clustering_scores(values, classes, n_runs=self.n_runs, random_state=self.seed)
        scores = {
            "acc": float(acc.mean()),
            "acc_std": float(acc.std()),
            "nmi": float(nmi.mean()),
            "nmi_std": float(nmi.std()),
        }
        # A row's nearest neighbour is often of its own group, or the next in time.
        return (
            scores
            if self.is_grouped
            else scores | {"nn": nearest_neighbor_accuracy(values, classes)}
        )

    def _network(self, columns: np.ndarray) -> Row:
        if not self.network:
            return {}
        with plain_arithmetic():
            X = dense_columns(self.source)
            return network_scores(X, self.classes, columns, self.split, self.seed)
