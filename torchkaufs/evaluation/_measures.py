"""One row of `compare`: the measures of a selection, on the same rows and seeds as every other."""

import math
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.shards import ONE_PROCESS
from .._input.containers.arrays import column_labels
from .._input.known.constraints import Columns
from ._chance import from_confounders
from ._folds import Folds, Picks
from ._inputs import dense_columns
from ._metrics import clustering_scores, nearest_neighbor_accuracy, redundancy_rate
from ._network import network_scores
from ._refitting import fit_in_fold, fit_on_all_rows
from ._resampling import Score
from ._task import Task

RANDOM_DRAWS = 5
"""Of columns, in each fold. One draw would be a control that moves by several points."""
_RED_ROWS = 1000
"""RED takes a time that is quadratic in the rows."""

Row = dict[str, Any]


class Measured(NamedTuple):
    row: Row
    scores: dict[str, Score]
    """The held-out measures, with their resamples."""
    estimate: np.ndarray | None = None
    """The predictions behind the "score"."""


class Measures:
    """Measures selectors, panels and controls alike.

    Parameters
    ----------
    folds : Folds or None
        None if nothing is held out.
    sees_labels : bool
        Whether any selector takes labels. ACC, NMI, 1-NN and RED are then means over the folds'
        test rows. Otherwise they are of a fit on all rows, as the field reports them.
    """

    def __init__(
        self, task: Task, folds: Folds | None, sees_labels: bool, network: bool, n_runs: int
    ) -> None:
        self.task = task
        self.folds = folds
        self.sees_labels = sees_labels
        self.network = network
        self.n_runs = n_runs
        self.n_folds = 0 if folds is None else len(folds)
        self.is_scored = folds is not None and task.labels is not None and folds.is_enough
        self.used_rows = np.flatnonzero(task.weights)

        self.classes = None
        if folds is not None and task.labels is not None and folds.metric.is_classes:
            is_complete = task.target.is_known()[self.used_rows].all()
            self.classes = task.target.classes[0] if is_complete else None

        # Each selector refuses the NaN and the text that it cannot take. A control must avoid them.
        scan = task.source.scan()
        self.is_unusable = scan.first_infinity.isfinite().numpy()
        self.is_unusable[task.text] = True
        self.varies = (scan.moments.deviation > 0).numpy()

    def of_selector(self, selector: Any, needs_y: bool) -> Measured:
        started = time.perf_counter()
        whole = None
        if not self.sees_labels:
            whole = fit_on_all_rows(selector, self.task).columns
        seconds = time.perf_counter() - started

        in_folds = []
        if self.folds is not None:
            for fold in range(self.n_folds):
                in_folds.append(fit_in_fold(selector, self.folds, fold, needs_y).columns)
        if whole is None:
            seconds = (time.perf_counter() - started) / self.n_folds

        row = self._descriptions(whole, in_folds) | {"seconds": seconds}
        if needs_y:
            row["supervised"] = True
        return self._with_held_out(row, in_folds, self.network)

    def of_panel(self, columns: np.ndarray) -> Measured:
        in_folds = [columns] * self.n_folds
        return self._with_held_out(self._descriptions(columns, in_folds), in_folds, self.network)

    def of_random(self, k: int) -> Measured:
        """The mean of several draws, each anew in every fold. The networks get the first."""
        rng = np.random.default_rng(self.task.seed)
        usable = np.flatnonzero(~self.is_unusable)

        def draw() -> np.ndarray:
            shuffled = rng.permutation(usable)
            return shuffled[np.argsort(~self.varies[shuffled], kind="stable")[:k]]

        rows = []
        scores = []
        for repeat in range(RANDOM_DRAWS):
            in_folds = [draw() for _ in range(self.n_folds)]
            row = self._descriptions(draw(), in_folds)
            rows.append(row)
            scores.append(self._with_held_out(row, in_folds, self.network and repeat == 0).scores)
        means = {key: Score.mean([own[key] for own in scores if key in own]) for key in scores[0]}
        return Measured(_mean_of(rows) | {"k": k}, means)

    def of_all_features(self) -> Measured:
        columns = np.arange(self.task.source.shape[1])
        in_folds = [columns] * self.n_folds
        row = {"k": len(columns)}
        try:
            row = self._descriptions(columns, in_folds, with_red=False)
        except MemoryError as error:  # the other rows are still worth having
            warnings.warn(f"All features were not scored. {error}", stacklevel=3)
        return self._with_held_out(row, in_folds, self.network)

    def of_confounders(self) -> Measured:
        assert self.folds is not None
        return Measured({"k": 0}, {"score": self.folds.score(from_confounders(self.folds))})

    def columns_of(self, panel: str, features: Any) -> np.ndarray:
        d = self.task.source.shape[1]
        what = f"The panel {panel!r}"
        mask = Columns(column_labels(self.task.X), d, d, None, ONE_PROCESS).mask(what, features)
        columns = np.flatnonzero(mask)
        if not len(columns):
            raise ValueError(f"{what} is empty.")
        unusable = columns[self.is_unusable[columns]]
        if len(unusable):
            raise ValueError(f"{what} has column {unusable[0]}, which holds text or an infinity.")
        return columns

    def _with_held_out(self, row: Row, in_folds: Sequence[np.ndarray], network: bool) -> Measured:
        scores = {}
        estimate = None
        if self.folds is not None and self.is_scored:
            (estimate,) = self.folds.predict([Picks.all_of(columns) for columns in in_folds])
            scores["score"] = self.folds.score(estimate)
            self.folds.check_defined([scores["score"]])
        if self.folds is not None and network:
            scores |= network_scores(self.folds, in_folds, self.classes is not None)
        return Measured(row, scores, estimate)

    def _descriptions(
        self, whole: np.ndarray | None, in_folds: Sequence[np.ndarray], with_red: bool = True
    ) -> Row:
        """k, ACC, NMI, 1-NN and RED: of the `whole` selection, or of those in the folds."""
        if self.folds is not None and self.sees_labels:
            parts = list(zip(in_folds, self.folds.tests, strict=True))
        else:
            assert whole is not None
            parts = [(whole, self.used_rows)]
        rows = [self._description(columns, rows, with_red) for columns, rows in parts]
        k = round(np.mean([len(columns) for columns, _ in parts]))
        return {"k": k} | _mean_of(rows)

    def _description(self, columns: np.ndarray, rows: np.ndarray, with_red: bool) -> Row:
        # In a fold of one class, every clustering is perfect.
        has_classes = self.classes is not None and len(np.unique(self.classes[rows])) > 1
        if len(rows) < 2 or not len(columns) or not (has_classes or with_red):
            return {}
        categorical = np.intersect1d(columns, self.task.categorical)
        values = dense_columns(self.task.source.rows(rows), columns, categorical.tolist())
        row = {}
        if self.classes is not None and has_classes:
            classes = self.classes[rows]
            acc, nmi = clustering_scores(
                values, classes, n_runs=self.n_runs, random_state=self.task.seed
            )
            row = {"acc": acc.mean(), "acc_std": acc.std(), "nmi": nmi.mean(), "nmi_std": nmi.std()}
            # Otherwise a row's nearest neighbour is often of its own group, or the next in time.
            if self.task.groups is None and self.folds is not None and self.folds.splits.mixes_rows:
                row["nn"] = nearest_neighbor_accuracy(values, classes)
        if with_red and not len(categorical):  # it is defined on pairs of single columns
            step = math.ceil(len(values) / _RED_ROWS)
            row["red"] = redundancy_rate(values[::step])
        return row


def _mean_of(rows: Sequence[Row]) -> Row:
    """Each measure over the rows that have it."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: float(np.mean([row[key] for row in rows if key in row])) for key in keys}
