"""The permutation test: does the whole procedure score as well when y has nothing to do with X?

Folds train on each other's test rows, so they share their luck, which no resample of finished
predictions can show. Only fitting again under permuted labels is exact.
"""

import sys
from collections.abc import Callable

import numpy as np

from .._core.progress import progress
from .._core.wording import warning_once
from .._input.known.target import UNKNOWN
from ._chance import chance_of
from ._folds import Folds, tells_rows_apart
from ._resampling import block_length
from ._scoring import outputs
from ._task import Task

Procedure = Callable[[Folds], list[np.ndarray]]
"""From folds to the held-out estimate at each k that could have been chosen."""

_PERMUTATIONS = 39
_MOST_MATCHES = 1
"""With so many permutations that score as well, p = (1 + 1) / (39 + 1) = 0.05. The test stops at
one more (Besag and Clifford 1991), so noise seldom takes more than a few."""
_MOST_ROWS = 500
"""For the judge, under the true labels too. Permutations run only with under 500 rows or groups,
so this limit matters only where groups are large."""
_UNITS_PER_FOLD = 8
"""Folds with so many rows or groups exchange labels only among their own, and so stay stratified.
With fewer, there would be too few ways to do that."""
_BINS = 5
"""A confounder that is a quantity is cut into so many quantiles."""
_ATTEMPTS = 20
"""To find a permutation that leaves every fold something to learn."""


def beats_permutations(folds: Folds, procedure: Procedure, verbose: bool) -> bool:
    """Whether the best lead over chance at any k is significant at 5%."""
    task = folds.task
    rng = np.random.default_rng(task.seed)
    # This can take a while, so someone who is watching gets a bar without asking.
    is_watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules

    def best_lead(labelled: Task) -> float:
        smaller = Folds(labelled, folds.splits, _MOST_ROWS)
        estimates = procedure(smaller)
        scores = np.nan_to_num([smaller.pooled_score(x) for x in estimates], nan=-np.inf)
        return scores.max() - chance_of(smaller, estimates[scores.argmax()]).score

    n_matches = 0
    with (
        warning_once(already=True),
        progress("Permuting", _PERMUTATIONS, verbose or is_watched) as advance,
    ):
        observed = best_lead(task)
        for _ in range(_PERMUTATIONS):
            permuted = _permuted(folds, rng)
            # A tie, up to rounding, is a match.
            lead = np.inf if permuted is None else best_lead(permuted)
            n_matches += bool(lead >= observed or np.isclose(lead, observed, rtol=1e-6, atol=0))
            advance()
            if n_matches > _MOST_MATCHES:
                return False
    return True


def _permuted(folds: Folds, rng: np.random.Generator) -> Task | None:
    """The task under other labels, with no more folds of a constant y than the true one has."""

    def n_constant(task: Task) -> int:
        is_used = task.weights > 0
        parts = [pair.train[is_used[pair.train]] for pair in folds.splits.pairs] + [folds.rows]
        return sum(not tells_rows_apart(task.target[rows]) for rows in parts)

    allowed = n_constant(folds.task)
    for _ in range(_ATTEMPTS):
        permuted = folds.task.with_labels_of(permutation(folds, rng))
        if n_constant(permuted) <= allowed:
            return permuted
    return None


def permutation(folds: Folds, rng: np.random.Generator) -> np.ndarray:
    """For each row, the row whose label it takes. One without a label stays without.

    What y has apart from X is kept: its likeness within a group, its drift along a series, and its
    relation to the confounders.
    """
    task = folds.task
    rows = np.flatnonzero(task.strata() != UNKNOWN)
    donors = np.arange(task.n_rows)

    if task.groups is None and folds.splits.times is not None:
        in_time = rows[folds.splits.times[rows].argsort(kind="stable")]
        if block_length(np.hstack(outputs(task.target[in_time]))) > 1:
            donors[in_time] = np.roll(in_time, rng.integers(1, len(rows)))
            return donors

    _, units = np.unique(rows if task.groups is None else task.groups[rows], return_inverse=True)
    strata = _exchangeable(folds, n_units=units.max() + 1)[rows]
    sizes = np.bincount(units)
    starts = sizes.cumsum() - sizes

    # A unit is a group, or a row. Each unit gets a donor: a random unit of its stratum, which is
    # that of its first row. If the donor of the rows (0, 1, 2) has the rows (7, 8), they may take
    # the labels of (8, 7, 8). `in_order` lists the rows unit by unit, and so does `shuffled`.
    in_order = np.lexsort([strata, units])
    shuffled = np.lexsort([rng.random(len(rows)), strata, units])
    unit_strata = strata[in_order[starts]]
    donor_units = np.empty_like(sizes)
    donor_units[unit_strata.argsort()] = np.lexsort([rng.random(len(sizes)), unit_strata])

    # Each unit takes the labels of its donor in a random order, and repeats them if it is larger.
    own = units[in_order]
    place_in_unit = np.arange(len(rows)) - starts[own]
    donor = donor_units[own]
    donors[rows[in_order]] = rows[shuffled[starts[donor] + place_in_unit % sizes[donor]]]
    return donors


def _exchangeable(folds: Folds, n_units: int) -> np.ndarray:
    """A code for each row. Labels move only between rows with the same code."""
    keys = [np.zeros(folds.task.n_rows, dtype=int)]
    confounders = folds.task.read_confounders()
    if confounders is not None:
        keys += confounders.labels
        for values in confounders.numbers:
            edges = np.quantile(values, np.arange(1, _BINS) / _BINS)
            keys.append(edges.searchsorted(values))
    elif n_units >= _UNITS_PER_FOLD * len(folds):
        for fold, pair in enumerate(folds.splits.pairs, start=1):
            keys[0][pair.test] = fold
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
