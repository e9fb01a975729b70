"""What can be scored without X: by guessing, from the confounders, or from the past of a series."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._input.known.confounders import Confounders
from .._input.opening import open_matrix
from ._folds import Folds, Picks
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
    """`estimate` is from the picks. One kind of guess names each class as often as it does."""
    candidates = [(GUESSING, [guess]) for guess in _constant_guesses(folds)]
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

    def strength(chance: Chance) -> float:
        # To call every row positive has perfect recall, and is no measure of anything.
        is_vacuous = chance.source == GUESSING and folds.metric.is_share and chance.score >= 1
        return -np.inf if is_vacuous or np.isnan(chance.score) else chance.score

    best = max(chances, key=strength)
    # Someone who has only the confounders can still guess.
    return (
        best._replace(source=CONFOUNDERS) if has_confounders and best.source == GUESSING else best
    )


def from_confounders(folds: Folds) -> np.ndarray:
    """The judge's held-out estimate with the confounders in the place of X."""
    confounders = folds.task.read_confounders()
    assert confounders is not None
    design = open_matrix(_design_matrix(confounders))
    picks = Picks.all_of(np.arange(design.shape[1]))
    return folds.predict([picks] * len(folds), design)[0]


def _design_matrix(confounders: Confounders) -> scipy.sparse.csr_array:
    """An indicator for each label, and the numbers."""
    parts = []
    for codes in confounders.labels:
        parts.append(scipy.sparse.coo_array((np.ones(len(codes)), (np.arange(len(codes)), codes))))
    parts += [scipy.sparse.coo_array(values[:, None]) for values in confounders.numbers]
    return scipy.sparse.csr_array(scipy.sparse.hstack(parts))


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
