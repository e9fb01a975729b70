"""The arguments of `choose_k`, `compare` and `report`, read once and checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from .._core.checks import resolve_seed
from .._core.wording import warning_once
from .._input.containers.arrays import matrix_of, row_labels
from .._input.known.categories import Categorical
from .._input.known.confounders import Confounders
from .._input.known.labels import in_order_of
from .._input.known.target import UNKNOWN, Target, check_length
from .._input.known.weights import read_weights
from .._input.opening import open_matrix, resolve_device, text_columns
from .._input.sampling import Draw
from .._input.stored import StoredFeatures
from ._score_names import check_scoring, is_for_numbers
from ._scoring import Metric
from ._splits import read_groups


@dataclass(frozen=True)
class Setting:
    """The arguments that the three tools share, as the caller gave them."""

    confounders: Any = None
    groups: Any = None
    cv: Any = None
    scoring: str | None = None
    pos_label: Any = None
    sample_weight: Any = None
    random_state: Any = 0


@dataclass(frozen=True)
class Task:
    """What is to be predicted from what. Every array has one entry for each of the n rows."""

    X: Any
    """The caller's container, which the selectors get."""
    source: StoredFeatures
    """The same values, for the judge."""
    categorical: list[int]
    """The columns that hold categories, for which `source` has codes."""
    text: list[int]
    """The other columns of text, which are all NaN there."""
    labels: Target | None
    sample_weight: np.ndarray | None
    groups: np.ndarray | None
    """Codes from 0."""
    confounders: Any
    """As the selectors take them."""
    setting: Setting
    seed: int
    device: torch.device

    @classmethod
    def of(
        cls,
        X: Any,
        y: Any,
        setting: Setting,
        kind: str | None,
        device: Any,
        selectors: Sequence[Any] = (),
    ) -> "Task":
        """X and y come from `in_memory`. `kind` is how the selectors are told to read y.

        A column is categorical if any of the `selectors` says so.
        """
        check_scoring(setting.scoring)
        index = row_labels(X)
        named = [
            Categorical.of(getattr(each, "categorical_features", None), X) for each in selectors
        ]
        categorical = Categorical(sorted({j for each in named for j in each.positions}))
        coded = categorical.coded(X)
        text = list(text_columns(coded))
        source = open_matrix(matrix_of(coded), blank=text)
        n, d = source.shape
        categorical.check_width(d)

        labels = None if y is None else read_y(y, n, kind, setting.scoring)
        sample_weight = weights_of(setting.sample_weight, X)
        Draw(0, weights=sample_weight).check_length(n)
        groups = in_order_of(setting.groups, index, "groups")
        return cls(
            X=X,
            source=source,
            categorical=categorical.positions,
            text=text,
            labels=labels,
            sample_weight=sample_weight,
            groups=None if groups is None else read_groups(groups, n),
            confounders=in_order_of(setting.confounders, index, "confounders"),
            setting=setting,
            seed=resolve_seed(setting.random_state),
            device=resolve_device(device, source.caller_device),
        )

    @property
    def n_rows(self) -> int:
        return self.source.shape[0]

    @property
    def target(self) -> Target:
        """The `labels`, for a step that only runs if there are any."""
        assert self.labels is not None
        return self.labels

    @property
    def weights(self) -> np.ndarray:
        return np.ones(self.n_rows) if self.sample_weight is None else self.sample_weight

    def strata(self) -> np.ndarray:
        """The class of each row. It is `UNKNOWN` for a row that has no label or no weight."""
        strata = 0 if self.labels is None else self.labels.strata()
        return np.where(self.weights > 0, strata, UNKNOWN)

    def metric(self) -> Metric:
        setting = self.setting
        return Metric(setting.scoring, self.target, setting.pos_label, self.sample_weight)

    def read_confounders(self) -> Confounders | None:
        return None if self.confounders is None else Confounders.of(self.confounders, self.n_rows)

    def with_labels_of(self, rows: np.ndarray) -> "Task":
        """The same X, where row i has the label and the weight of row `rows[i]`."""
        sample_weight = None if self.sample_weight is None else self.sample_weight[rows]
        return replace(self, labels=self.target[rows], sample_weight=sample_weight)


def weights_of(sample_weight: Any, X: Any) -> np.ndarray | None:
    """The caller's weights, checked and in the order of X."""
    if sample_weight is None:
        return None
    return read_weights(in_order_of(sample_weight, row_labels(X), "sample_weight"))


def read_y(y: Any, n: int, kind: str | None, scoring: str | None = None) -> Target:
    """Read y as a supervised `fit` does.

    That takes a few whole numbers for classes, though they may be counts. So unless `kind` says
    otherwise, a `scoring` for numbers makes them numbers.
    """
    if kind is None and scoring is not None and is_for_numbers(scoring):
        with warning_once(already=True):  # of a doubt that the scoring settles
            y = _with_counts_as_numbers(Target.of(y))
    target = Target.of(y, kind)
    check_length(target, n)
    return target.varying()


def _with_counts_as_numbers(target: Target) -> Target:
    """Two values are left as classes, and so is text."""
    if len(target.classes) != 1 or target.numbers:
        return target
    codes = target.classes[0]
    values = np.array(target.labels[0].tolist())
    if values.dtype.kind not in "iuf" or len(values) <= 2:
        return target
    numbers = np.where(codes == UNKNOWN, np.nan, values[codes])
    return Target([], [numbers[:, None]])
