"""Held-out predictions: the one source of every score in `choose_k`, `compare` and `report`."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from .._core.precision import plain_arithmetic
from .._core.tensors import to_numpy, upload
from .._input.known.target import UNKNOWN, Target
from .._input.sampling import Draw
from .._input.stored import StoredFeatures
from ._resampling import Resamples, Score, independent_units
from ._ridge import RIDGE, SURVIVAL_RIDGE, estimates_by_size
from ._scaling import LARGEST_Z_SCORE
from ._scoring import Metric, outputs
from ._splits import FOLDS, Splits, split
from ._task import Task

FEWEST_LABELS = 2 * FOLDS
_MOST_TRAINING_ROWS = 2000
"""For the judge in one fold, whose time is cubic in them. A selector gets all training rows."""
_MOST_TEST_ROWS = 2500
"""Over all folds. An accuracy then has a standard error of at most one point."""
_MOST_TEST_ROWS_IF_RARE = 25_000
"""The precision of a rare class hangs on a few false alarms, which a small sample would miss."""
_RESERVED_SHARE = 0.1
"""Of a sample, for each class. So a rare class is there whole, or with many rows."""
_SMALLEST_WEIGHT = 1e-9
"""As a share of the mean. The judge divides by a weight, in float32."""


class Sample(NamedTuple):
    rows: np.ndarray
    weights: np.ndarray
    """What each row stands for. They sum to the weight of all the rows that were on offer."""


class Picks(NamedTuple):
    """The columns that one fold uses."""

    columns: np.ndarray
    sizes: Sequence[int]
    """Ascending. The judge predicts from the first few `columns`, once for each size."""

    @classmethod
    def all_of(cls, columns: np.ndarray) -> "Picks":
        return cls(columns, [len(columns)])


def sample_of(task: Task, rows: np.ndarray, most: int, favours_rare: bool = True) -> Sample:
    """At most so many of the labelled `rows`, weighted by the inverse of their chance."""
    strata = task.strata()[rows]
    rows = rows[strata != UNKNOWN]
    strata = strata[strata != UNKNOWN]
    weights = task.weights[rows]
    if len(rows) <= most:
        return Sample(rows, weights)

    if not favours_rare:
        strata = np.zeros_like(strata)
    elif task.labels is not None and task.labels.kind == "numbers":
        # A number that is seldom other than 0, such as a claim, is a rare class in all but name.
        strata = (task.labels.numbers[0][rows, 0] != 0).astype(int)
    reserved = int(_RESERVED_SHARE * most)
    draw = Draw(
        task.seed,
        most,
        weights=weights,
        by_weight=True,
        strata=strata.take,
        most_of_a_class=reserved,
    )
    drawn = draw.rows(len(rows))
    # The sampler's weights give each class its true total only on average. This makes it exact.
    drawn_strata = strata[drawn.places]
    true_totals = np.bincount(strata, weights)[drawn_strata]
    drawn_totals = np.bincount(drawn_strata, drawn.weights)[drawn_strata]
    return Sample(rows[drawn.places], drawn.weights * true_totals / drawn_totals)


class Folds:
    """The rows that train and test in each fold, and the predictions and scores on them.

    The test rows of all folds are pooled, one fold after another. An *estimate* is a matrix with a
    row for each pooled row, and the columns of `outputs`.
    """

    def __init__(
        self,
        task: Task,
        splits: Splits | None = None,
        most_rows: int | None = None,
        tested: np.ndarray | None = None,
    ) -> None:
        """`most_rows` lowers the limits on both sides. Only rows in `tested` are predicted."""
        self.task = task
        self.most_rows = most_rows
        strata = task.strata()
        self.n_labelled = int((strata != UNKNOWN).sum())
        if not self.n_labelled:
            raise ValueError("sample_weight is 0 for every row that has a label.")
        self.splits = splits or split(strata, task.groups, task.setting.cv, task.seed)

        held_out = np.concatenate([pair.test for pair in self.splits.pairs])
        sample = self._test_sample(held_out if tested is None else np.intersect1d(held_out, tested))
        self.tests = [pair.test[np.isin(pair.test, sample.rows)] for pair in self.splits.pairs]
        self.rows = np.concatenate(self.tests)
        self.weights = sample.weights[sample.rows.searchsorted(self.rows)]

    def __len__(self) -> int:
        return len(self.tests)

    @property
    def is_enough(self) -> bool:
        return self.n_labelled >= FEWEST_LABELS

    @cached_property
    def metric(self) -> Metric:
        return self.task.metric()

    @cached_property
    def truth(self) -> Target:
        return self.task.target[self.rows]

    @cached_property
    def trains(self) -> list[Sample]:
        most = self.most_rows or _MOST_TRAINING_ROWS
        return [sample_of(self.task, pair.train, most) for pair in self.splits.pairs]

    @cached_property
    def resamples(self) -> Resamples:
        fold_of_rows = np.arange(len(self)).repeat([len(test) for test in self.tests])
        classes = None
        series = None
        is_quick = True
        if self.task.labels is not None:
            classes = self.truth.strata() if self.metric.hangs_on_rare_class else None
            if self.metric.name == "recall" and self.metric.positive is not None:
                classes = np.where(self.truth.strata() == self.metric.positive + 1, 0, UNKNOWN)
            series = np.hstack(outputs(self.truth))
            is_quick = self.metric.is_quick
        units = independent_units(self.rows, len(self), self.task.groups, self.splits.times, series)
        return Resamples(units, fold_of_rows, self.weights, classes, is_quick, self.task.seed)

    def _test_sample(self, held_out: np.ndarray) -> Sample:
        distinct = np.unique(held_out)
        most = _MOST_TEST_ROWS
        favours_rare = True
        if self.task.labels is not None:
            # Such a sample must be weighted back, unless the metric ignores the classes' sizes.
            favours_rare = self.metric.takes_weights or self.metric.name == "roc_auc_ovo"
            if self.metric.counts_false_alarms:
                # Enough rows for the rare class to fill its reserved places at its true prevalence.
                growth = _RESERVED_SHARE / self.metric.rare_share
                most = int(np.clip(growth * most, most, _MOST_TEST_ROWS_IF_RARE))
        # Repeated folds predict a row several times. Each time counts, up to five times.
        times_held_out = len(held_out) / max(len(distinct), 1)
        most = int(most / np.clip(times_held_out, 1, FOLDS))
        return sample_of(self.task, distinct, min(most, self.most_rows or most), favours_rare)

    def predict(
        self, picks: Sequence[Picks], source: StoredFeatures | None = None
    ) -> list[np.ndarray]:
        """An estimate for each size, from the `picks` of each fold. `source` stands in for X."""
        by_fold = [self.predict_fold(fold, own, source) for fold, own in enumerate(picks)]
        return pooled(by_fold)

    @plain_arithmetic()
    def predict_fold(
        self, fold: int, picks: Picks, source: StoredFeatures | None = None
    ) -> list[np.ndarray]:
        """For each size, the estimates for this fold's test rows, of shape (n_test, c)."""
        train = self.trains[fold]
        test = self.tests[fold]
        target = self.task.target.on(train.rows, train.weights)
        weights = train.weights
        if self.metric.weighs_classes:
            codes = target.classes[0]
            weights = weights / np.bincount(codes, weights)[codes]
        weights = (weights / weights.mean()).clip(min=_SMALLEST_WEIGHT)
        Y, mean, scale = _standardized_outputs(target, weights)
        if not len(test):
            return [np.empty((0, Y.shape[1]))] * len(picks.sizes)

        table = (source or self.task.source).rows(np.concatenate([train.rows, test]))
        estimates = estimates_by_size(
            table,
            picks.columns,
            picks.sizes,
            upload(Y, self.task.device, torch.float32),
            upload(weights, self.task.device, torch.float32),
            self.task.categorical if source is None else (),
            RIDGE if target.survival is None else SURVIVAL_RIDGE,
        )
        return [mean + scale * to_numpy(estimate) for estimate in estimates]

    def pooled_score(self, estimate: np.ndarray) -> float:
        """The metric of all held-out predictions together. It is NaN where it has no meaning."""
        return self.metric(estimate, self.truth, self.weights)

    def score(self, estimate: np.ndarray) -> Score:
        """The same, with its resamples."""
        return self.resamples.score(lambda W: self.metric.under(W, estimate, self.truth))

    def out_of_bag(self, estimate: np.ndarray) -> np.ndarray:
        """The metric on the rows that each resample left out."""
        return self.resamples.out_of_bag(lambda W: self.metric.under(W, estimate, self.truth))

    def check_enough(self) -> None:
        """Raise an error if these folds can give no score."""
        if not self.is_enough:
            raise ValueError(
                f"Cross-validation needs at least {FEWEST_LABELS} labelled rows; y has "
                f"{self.n_labelled}."
            )
        if not tells_rows_apart(self.truth):
            raise ValueError(
                f"y does not vary on the held-out rows, so they have no {self.metric.title}. "
                "Hold out more rows, or others."
            )

    def check_defined(self, scores: Sequence[Score]) -> None:
        if not any(np.isfinite(score.value) for score in scores):
            raise ValueError(
                f"The held-out predictions have no {self.metric.title}, as it would divide by 0. "
                "Use another scoring."
            )


def pooled(by_fold: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    """From each fold's predictions at each size, one estimate for each size."""
    return [np.concatenate(parts) for parts in zip(*by_fold, strict=True)]


def tells_rows_apart(target: Target) -> bool:
    try:
        target.varying()
    except ValueError:
        return False
    return True


def _standardized_outputs(
    target: Target, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the judge is fitted to, of shape (n, c); and the mean and the scale that undo it.

    An unknown value stands at the mean. The indicators of classes are only centred.
    """
    Y = np.ma.masked_invalid(np.hstack(outputs(target)).astype(np.float64))
    mean = np.ma.filled(np.ma.average(Y, axis=0, weights=weights), 0)
    scale = np.ma.filled(Y.std(axis=0), 1).clip(min=np.finfo(np.float64).tiny)
    n_indicators = sum(len(labels) for labels in target.labels)
    scale[:n_indicators] = 1
    Z = ((Y - mean) / scale).filled(0)
    return Z.clip(-LARGEST_Z_SCORE, LARGEST_Z_SCORE), mean, scale
