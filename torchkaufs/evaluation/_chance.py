"""What can be scored without X: by guessing, from the confounders, or from the past of a series."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._input.known.confounders import Confounders
from .._input.opening import open_matrix
from ._folds import Folds, Picks
from ._formulas import ratio
from ._scoring import outputs

GUESSING = "guessing"
CONFOUNDERS = "the confounders alone"
_THE_PAST = "repeating the latest values of y"
_SHUFFLES = 8
"""Their mean score has an eighth of the variance of one."""


class Chance(NamedTuple):
    """The best of the predictions that do not use X."""

    source: str
    estimates: list[np.ndarray]
    """Its score is the mean of theirs."""
    score: float


def chance_of(folds: Folds, estimate: np.ndarray) -> Chance:
    """`estimate` is from the picks.

    A shuffle of it is one kind of guess: that names each class as often as the picks do, at random.
    """
    # To call every row positive has perfect recall, and is no measure of anything.
    constants = _constant_guesses(folds)
    if folds.metric.is_share and folds.metric.rewards_guessing:
        constants = [guess for guess in constants if not folds.pooled_score(guess) >= 1]
    candidates = [(GUESSING, [guess]) for guess in constants]
    if folds.metric.rewards_guessing:
        rng = np.random.default_rng(folds.task.seed)
        candidates.append((GUESSING, [rng.permutation(estimate) for _ in range(_SHUFFLES)]))
    candidates += [(_THE_PAST, [guess]) for guess in _latest_values(folds)]
    has_confounders = folds.task.confounders is not None
    if has_confounders:
        candidates.append((CONFOUNDERS, [from_confounders(folds)]))

    chances = []
    for source, estimates in candidates:
        score = float(np.mean([folds.pooled_score(guess) for guess in estimates]))
        chances.append(Chance(source, estimates, score))

    best = max(chances, key=lambda chance: np.nan_to_num(chance.score, nan=-np.inf))
    # Someone who has only the confounders can still guess.
    return (
        best._replace(source=CONFOUNDERS) if has_confounders and best.source == GUESSING else best
    )


def from_confounders(folds: Folds) -> np.ndarray:
    """The judge's best held-out estimate with some of the confounders in the place of X.

    The picks get their best k, so the confounders get theirs. Otherwise a few that have nothing to
    do with y would make the judge overfit, and chance look low.
    """
    confounders = folds.task.read_confounders()
    assert confounders is not None
    parts = sorted(_design_matrices(confounders), key=lambda part: -_explained(folds, part))
    ends = np.cumsum([part.shape[1] for part in parts])
    counts = np.unique(np.minimum(2 ** np.arange(len(parts).bit_length() + 1), len(parts)))
    picks = Picks(np.arange(ends[-1]), ends[counts - 1].tolist())  # 1, 2, 4, ... and all of them
    design = open_matrix(scipy.sparse.csr_array(scipy.sparse.hstack(parts)))
    estimates = folds.predict([picks] * len(folds), design)
    return max(estimates, key=lambda each: np.nan_to_num(folds.pooled_score(each), nan=-np.inf))


def _design_matrices(confounders: Confounders) -> list[scipy.sparse.csr_array]:
    """One for each confounder: an indicator for each of its labels, or its numbers."""
    parts = []
    for codes in confounders.labels:
        parts.append(scipy.sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes))))
    return parts + [scipy.sparse.csr_array(values[:, None]) for values in confounders.numbers]


def _explained(folds: Folds, design: scipy.sparse.csr_array) -> float:
    """The sum of squares of y that one confounder explains, less what its columns would by luck."""
    Y = np.ma.masked_invalid(np.hstack(outputs(folds.truth)).astype(np.float64))
    Y = (Y - Y.mean(axis=0)).filled(0)
    columns: Any = design[folds.rows]
    if columns.shape[1] == 1:  # indicators are orthogonal as they are, and numbers once centred
        columns = scipy.sparse.csr_array(columns.toarray() - columns.mean())
    squared_lengths = (columns**2).sum(axis=0)
    explained = ratio(np.square(columns.T @ Y).sum(axis=1), squared_lengths, otherwise=0).sum()
    freedom = max(1, np.count_nonzero(squared_lengths) - 1)
    return float(explained - freedom * np.square(Y).sum() / len(Y))


def _constant_guesses(folds: Folds) -> list[np.ndarray]:
    """The same for every row: the mean of y, its median, or always or never positive."""
    Y = np.ma.masked_invalid(np.hstack(outputs(folds.truth)).astype(np.float64))
    guesses = [np.ma.average(Y, axis=0, weights=folds.weights)]
    if folds.metric.positive is not None:
        always_positive = np.eye(Y.shape[1])[folds.metric.positive]
        guesses += [always_positive, 1 - always_positive]
    elif not folds.metric.is_classes and folds.metric.name != "r2":
        guesses.append(np.ma.median(Y, axis=0))
    return [np.broadcast_to(np.ma.filled(guess, 0), Y.shape) for guess in guesses]


def _latest_values(folds: Folds) -> list[np.ndarray]:
    """For a series: y in the last training row of each fold, and its mean over the last few.

    The folds of a drifting series lie at different levels. Any model that knows the level so far
    gets a good pooled score, even from columns that have nothing to do with y.
    """
    times = folds.splits.times
    if times is None or not _looks_forward(folds, times):
        return []
    is_labelled = folds.task.strata() >= 0
    Y = np.ma.masked_invalid(np.hstack(outputs(folds.task.target)).astype(np.float64))
    latest = []
    recent = []
    for pair, test in zip(folds.splits.pairs, folds.tests, strict=True):
        train = pair.train[is_labelled[pair.train]]
        last_rows = train[times[train].argsort(kind="stable")[-len(pair.test) :]]
        latest.append(np.tile(Y[last_rows[-1]].filled(0), (len(test), 1)))
        recent.append(np.tile(Y[last_rows].mean(axis=0).filled(0), (len(test), 1)))
    return [np.concatenate(latest), np.concatenate(recent)]


def _looks_forward(folds: Folds, times: np.ndarray) -> bool:
    return all(times[train].max() <= times[test].min() for train, test in folds.splits.pairs)
