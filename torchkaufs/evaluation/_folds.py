"""Cross-validation of whole selections."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.checks import resolve_seed
from .._core.features import DenseFeatures
from .._core.inliers import clipping, find_inliers
from .._core.memory import large_empty, spans
from .._core.precision import plain_arithmetic
from .._core.shards import ONE_PROCESS
from .._core.tensors import divide, to_numpy, upload
from .._input.containers.arrays import column_labels, column_names, matrix_of, row_labels
from .._input.known.constraints import Columns
from .._input.known.labels import in_order_of
from .._input.known.supervision import GivenLabels
from .._input.known.target import UNKNOWN, Target
from .._input.known.weights import read_weights
from .._input.opening import open_matrix, resolve_device, text_columns
from .._input.sampling import Draw
from . import _leaks, _ridge
from ._inputs import in_memory, refitted
from ._scoring import Metric, outputs
from ._splits import FOLDS, split

_MOST_ROWS = 2500
"""Of those with labels, for the judge. The selector gets all of a fold's training rows."""
_OF_EACH_CLASS = 32
"""So many rows of a rare class are among them."""
_LIMIT = 8
"""Of a z-score, so that one outlier does not rule the judge."""


@dataclass(frozen=True)
class Setting:
    """The arguments that `choose_k`, `compare` and `report` share."""

    confounders: Any = None
    groups: Any = None
    cv: Any = None
    scoring: str | None = None
    sample_weight: Any = None
    random_state: Any = 0


class Verdict(NamedTuple):
    """Of one fold, behind some columns."""

    score: float
    rows: np.ndarray
    estimate: np.ndarray


class Folds:
    def __init__(self, X: Any, y: Any, setting: Setting, kind: Any, device: Any = None) -> None:
        self.X, y = in_memory(X, y, needs_y=True)
        if y is None:
            raise ValueError("Choosing k takes labels, y. Without them, fix k at 64 to 100.")
        self.confounders, groups, weights = (
            in_order_of(getattr(setting, name), row_labels(self.X), name)
            for name in ("confounders", "groups", "sample_weight")
        )
        self.source = open_matrix(matrix_of(self.X), blank=list(text_columns(self.X)))
        self.device = resolve_device(device, self.source.caller_device)
        self.seed, n = resolve_seed(setting.random_state), self.source.shape[0]
        self.target = GivenLabels(y, None, kind).on(None, n).varying()
        self.metric = Metric(setting.scoring, self.target)
        self.weights = None if weights is None else read_weights(weights)
        Draw(0, weights=self.weights).check_length(n)
        self.splits = split(self.target, groups, setting.cv, self.seed)
        strata = self.target.strata()
        known = np.flatnonzero((strata != UNKNOWN) & (self.weights is None or self.weights > 0))
        self.is_enough = len(known) >= 2 * FOLDS
        of_known = strata[known].take if self.metric.weighs_classes else None
        draw = Draw(self.seed, _MOST_ROWS, strata=of_known, most_of_a_class=_OF_EACH_CLASS)
        self.judged = known[draw.rows(len(known)).places]
        self._judged_source = self.source.rows(self.judged)

    def __len__(self) -> int:
        return len(self.splits.pairs)

    @plain_arithmetic()
    def check(self, exclude: Any = None) -> None:
        """Warn if the scores will be too good, behind any columns but those to `exclude`."""
        is_used = torch.ones(d := self.source.shape[1], dtype=torch.bool, device="cpu")
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # the fit tells
            is_used = ~Columns(column_labels(self.X), d, d, None, ONE_PROCESS).mask("", exclude)
        data = self._judged_source, is_used, self.target[self.judged], column_names(self.X)
        _leaks.check(*data, self.device, self.splits.mixes_rows)

    def fits(self, selector: Any, needs_y: bool | None = None) -> Iterator[Any]:
        """For each fold, a clone that saw neither its rows nor their labels."""
        if not self.is_enough:
            n_known = len(self.judged)
            raise ValueError(f"Cross-validation takes {2 * FOLDS} labelled rows; y has {n_known}.")
        for train, _ in self.splits.pairs:
            known = self.target, self.confounders, train, self.seed, self.weights, needs_y
            yield refitted(selector, self.X, *known)

    @plain_arithmetic()
    def judge(self, fold: int, columns: np.ndarray, sizes: Sequence[int]) -> list[Verdict]:
        """Behind the first few `columns`, for each of `sizes`."""
        train, test = (
            np.flatnonzero(np.isin(self.judged, part)) for part in self.splits.pairs[fold]
        )
        order, n, held_out = np.r_[train, test], len(train), self.judged[test]
        if not n or not len(test):
            return [Verdict(np.nan, held_out[:0], np.empty((0, 1)))] * len(sizes)
        weights = np.ones(len(self.target)) if self.weights is None else self.weights
        Y, own, mean, scale = self._training(self.judged[train], weights[self.judged[train]])
        gram = large_empty((len(order), n), Y.dtype, self.device).zero_()
        lengths, verdicts = Y.new_zeros(len(order)), []
        truth, places = self.target[held_out], upload(order, self.device)
        for start, size in zip([0, *sizes], sizes, strict=False):
            for span in spans(len(further := columns[start:size]), len(order)):
                Z = self._z_scores(further[span], train)[places]
                gram.addmm_(Z, Z[:n].T)
                lengths += Z.square().sum(1)
            estimate = mean + scale * to_numpy(_ridge.estimates(gram, lengths, Y, own))
            verdicts.append(
                Verdict(self.metric(estimate, truth, weights[held_out]), held_out, estimate)
            )
        return verdicts

    def scores(self, fold: int, columns: np.ndarray, sizes: Sequence[int]) -> list[float]:
        return [verdict.score for verdict in self.judge(fold, columns, sizes)]

    def _training(self, rows: np.ndarray, weights: np.ndarray) -> tuple[Tensor, Tensor, Any, Any]:
        """The centred outputs and the weights of these rows; and the outputs' mean and scale."""
        target: Target = self.target[rows]
        Y = np.ma.masked_invalid(np.hstack(outputs(target)).astype(float))
        if self.metric.weighs_classes:
            weights = weights / np.bincount(target.classes[0], weights)[target.classes[0]]
        mean = np.ma.filled(np.ma.average(Y, 0, weights), 0)
        scale = np.ma.filled(Y.std(0), 1).clip(min=1e-300)
        scale[: sum(map(len, target.labels))] = 1
        Y = ((Y - mean) / scale).filled(0).clip(-_LIMIT, _LIMIT)
        parts = (upload(x, self.device, torch.float32) for x in (Y, weights / weights.mean()))
        return next(parts), next(parts), mean, scale

    def _z_scores(self, columns: np.ndarray, train: np.ndarray) -> Tensor:
        """Of the judged rows, under the inliers of the training rows. What is missing is 0."""
        values = self._judged_source.read(torch.tensor(columns, device="cpu"))
        seen = DenseFeatures(values[upload(train, values.device)])
        moments = seen.moments()
        mean, remainder, deviation, _ = clipping(moments, find_inliers(seen, moments))
        Z = (
            divide(values - mean - remainder, deviation)
            .nan_to_num_(0, 0, 0)
            .clamp_(-_LIMIT, _LIMIT)
        )
        return Z.float().to(self.device)
