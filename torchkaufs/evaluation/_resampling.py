"""How far a pooled score may be off: resamples of the held-out rows, as weights on them.

Nothing is fitted again. A metric is a function that takes weights W of shape (n, b), with one
column for each resample, and returns b scores. The first column always holds the rows' own weights.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

WeightedMetric = Callable[[np.ndarray], np.ndarray]

TAIL = 0.025
"""Of a 95% interval."""
_RESAMPLES = 400
"""Ten of them lie beyond each end of the interval."""
_RESAMPLES_IF_SLOW = 100
_MANY_ROWS = 10_000
"""With more, the weights of all resamples would take too much memory."""
_MOST_JACKKNIFED = 20
"""More folds than this are merged for the jackknife."""
_FOLLOWED_OUTPUTS = 16
"""So many columns of y show whether it is a slow series."""


@dataclass(frozen=True)
class Score:
    """A pooled score, or the difference of two. A resample that has no such score is NaN."""

    value: float
    bootstrap: np.ndarray
    """On each resample of the units."""
    jackknife: np.ndarray
    """Without each fold in turn."""

    @classmethod
    def mean(cls, scores: Sequence["Score"]) -> "Score":
        return cls(
            float(np.mean([score.value for score in scores])),
            np.mean([score.bootstrap for score in scores], axis=0),
            np.mean([score.jackknife for score in scores], axis=0),
        )

    def __sub__(self, other: "Score") -> "Score":
        """The paired difference: both have had the same resamples."""
        return Score(
            self.value - other.value,
            self.bootstrap - other.bootstrap,
            self.jackknife - other.jackknife,
        )

    @property
    def error_of_rows(self) -> float:
        """What other test rows would change."""
        values = finite(self.bootstrap)
        return float(values.std(ddof=1)) if len(values) > 1 else math.nan

    @property
    def error_of_folds(self) -> float:
        """Tukey's jackknife, √((F − 1) var). It also sees what differs between the folds' fits."""
        values = finite(self.jackknife)
        return math.sqrt((len(values) - 1) * values.var()) if len(values) > 1 else 0.0

    @property
    def error(self) -> float:
        """The standard error. Five folds alone would give a very rough one, and sometimes 0."""
        return float(np.maximum(self.error_of_rows, self.error_of_folds))


class Resamples:
    """Bootstrap resamples of whole units, and the folds left out one by one.

    Parameters
    ----------
    units, folds : ndarrays of shape (n,)
        Codes for each pooled row: of what is drawn as a whole, and of its fold.
    weights : ndarray of shape (n,)
    classes : ndarray of shape (n,), optional
        If they are given, a small class counts as much as a large one in `n_effective`. A row of
        the class −1 does not count there, as a control does not in recall.
    is_quick : bool
        Whether the metric takes all resamples at once.
    """

    def __init__(
        self,
        units: np.ndarray,
        folds: np.ndarray,
        weights: np.ndarray,
        classes: np.ndarray | None,
        is_quick: bool,
        seed: int,
    ) -> None:
        weights = weights / weights.mean()
        _, units = np.unique(units, return_inverse=True)
        self.n_effective = _effective_number(units, weights, classes)
        # One group cannot be resampled, so its rows are. `n_effective` stays 1, which makes
        # Student's `critical_value` large, and the interval wide.
        if not units.any():
            units = np.arange(len(units))

        n_units = units.max() + 1
        is_cheap = is_quick and len(units) <= _MANY_ROWS
        self.n_resamples = _RESAMPLES if is_cheap else _RESAMPLES_IF_SLOW
        draws = np.random.default_rng(seed).integers(n_units, size=(self.n_resamples, n_units))
        unit_counts = np.column_stack([np.bincount(draw, minlength=n_units) for draw in draws])
        counts = unit_counts[units]  # (n, resamples)

        merged_folds = folds % _MOST_JACKKNIFED
        is_in_other_fold = merged_folds[:, None] != np.unique(merged_folds)
        self.n_folds = is_in_other_fold.shape[1]

        once = np.ones(len(units))
        self._in_bag = weights[:, None] * np.column_stack([once, counts, is_in_other_fold])
        self._out_of_bag = weights[:, None] * np.column_stack([once, counts == 0])

    def score(self, metric: WeightedMetric) -> Score:
        whole, bootstrap, jackknife = np.split(metric(self._in_bag), [1, 1 + self.n_resamples])
        return Score(float(whole[0]), bootstrap, jackknife)

    def out_of_bag(self, metric: WeightedMetric) -> np.ndarray:
        """For each resample, the score on the units that it did not draw."""
        return metric(self._out_of_bag)[1:]

    @property
    def critical_value(self) -> float:
        """Student's, for the units: so many standard errors are half of a 95% interval."""
        return _student(self.n_effective)

    def margin(self, score: Score) -> float:
        """Half of a 95% interval, by the rows or by the folds, whichever is wider."""
        of_rows = self.critical_value * score.error_of_rows
        of_folds = _student(self.n_folds) * score.error_of_folds
        return float(np.maximum(of_rows, of_folds))


def finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _student(n: float) -> float:
    return float(stats.t.ppf(1 - TAIL, max(n - 1, 1)))


def _effective_number(units: np.ndarray, weights: np.ndarray, classes: np.ndarray | None) -> float:
    """Kish's (Σw)² / Σw², over the weights of the units.

    With `classes`, each has the same total weight. So 2 cases and 18 controls count as 7 units.
    """
    if classes is not None:
        is_counted = (classes >= 0) | (classes < 0).all()
        weights = weights / np.bincount(classes + 1, weights)[classes + 1] * is_counted
    unit_weights = np.bincount(units, weights)
    return float(unit_weights.sum() ** 2 / np.square(unit_weights).sum())


def independent_units(
    rows: np.ndarray,
    n_folds: int,
    groups: np.ndarray | None,
    times: np.ndarray | None,
    Y: np.ndarray | None,
) -> np.ndarray:
    """For each of the pooled `rows`, a code for its group, its block of a series, or itself."""
    if groups is not None:
        return groups[rows]
    if times is None or Y is None:
        return rows
    order = times[rows].argsort(kind="stable")
    length = min(block_length(Y[order]), len(rows) // max(n_folds, 2))
    places_in_time = order.argsort()
    return rows if length <= 1 else places_in_time // length


def block_length(Y: np.ndarray) -> int:
    """How many rows of a series it takes to forget the earlier ones; 1 if they are independent.

    If neighbours have the correlation ρ, then (1 + ρ) / (1 − ρ) rows tell as much as one that is
    independent. A block is twice as long, so that most of it is far from the next.
    """
    Y = np.ma.masked_invalid(Y[:, :_FOLLOWED_OUTPUTS].astype(np.float64))
    centred = (Y - Y.mean(axis=0)).filled(0)
    sums_of_squares = np.square(centred).sum(axis=0).clip(min=np.finfo(np.float64).tiny)
    rho = ((centred[1:] * centred[:-1]).sum(axis=0) / sums_of_squares).max()
    if rho < 3 / math.sqrt(len(Y)):  # three standard errors, for independent rows
        return 1
    return math.ceil(2 * (1 + rho) / (1 - rho))
