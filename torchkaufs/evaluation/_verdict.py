"""From the held-out estimates at several k: the k to take, its honest score, and a verdict.

The best of several scores flatters itself. So k is chosen again on each resample of the held-out
rows, and scored on the rows that the resample left out. This is the bootstrap bias correction of
Tsamardinos, Greasidou and Borboudakis (2018), and it takes no further fits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from ._chance import chance_of
from ._folds import Folds
from ._permutations import Procedure, beats_permutations
from ._resampling import TAIL, Score, finite

_TOLERANCE = 0.005
"""A score within half a point of the best is as good, however small its error."""
_TRIMMED = 0.025
"""Of the resamples at each end, in a mean. A few left-out groups can score wildly."""
_UNSEEN_FAILURES = 3
"""The rule of three: what none of n units showed may still happen to 3 in n. So the interval of a
share reaches at least that far, even if every resample is perfect."""

_SHARED_LUCK = math.sqrt(2)
"""Two folds train on each other's test rows, so what helps in one helps in the other. That can
double the variance of a score, and no resample of the finished predictions shows it."""

# The lead over chance is measured in standard deviations of the left-out scores. One of those is
# about 1.3 standard errors, since a resample leaves out 37% of the units. So it makes up for most
# of the shared luck, and a lead of 2 would be significant if the scores were normal.
_NO_LEAD = 1.0
_CLEAR_LEADS = {500: 2.0, 100: 2.5, 0: 3.5}
"""From so many units on, such a lead is clear. Fewer units give scores that are less normal."""
_MANY_UNITS = 500
"""With so many, permutations would take long and tell no more."""
_FEW_UNITS = 30
"""With fewer, the resamples can all agree by luck."""


class Verdict(NamedTuple):
    """The fields of `KChoice` with these names say what they are."""

    score: float
    interval: tuple[float, float]
    above_chance: bool
    chance: float
    chance_source: str


def chosen_size(scores: Sequence[Score], folds: Folds) -> tuple[int, np.ndarray]:
    """The place of the smallest k that is about as good as the best: on all rows, and resampled.

    "About" is one standard error of the paired difference, and at least half a point.
    """
    folds.check_defined(scores)
    values = np.array([score.value for score in scores])
    unit = 1 if folds.metric.is_share else np.abs(finite(values)).max()
    errors = [[(best - other).error_of_rows for other in scores] for best in scores]
    tolerances = np.fmax(errors, _TOLERANCE * unit)  # (ks, ks)

    curves = np.vstack([values, np.transpose([score.bootstrap for score in scores])])
    curves = np.nan_to_num(curves, nan=-np.inf)  # (1 + resamples, ks)
    lowest_accepted = curves.max(axis=1, keepdims=True) - tolerances[curves.argmax(axis=1)]
    places = (curves >= lowest_accepted).argmax(axis=1)
    return int(places[0]), places[1:]


def verdict_on(
    folds: Folds,
    estimates: Sequence[np.ndarray],
    scores: Sequence[Score],
    procedure: Procedure,
    verbose: bool,
) -> Verdict:
    """Judge the choice among these `estimates`. `procedure` makes them again, for other labels."""
    place, resampled_places = chosen_size(scores, folds)
    chosen = scores[place]

    # The left-out score of each resample's own choice, less that of ours, is what choosing gained.
    left_out = {j: folds.out_of_bag(estimates[j]) for j in {place, *resampled_places.tolist()}}
    honest = np.array([left_out[j][resample] for resample, j in enumerate(resampled_places)])
    gains = finite(left_out[place] - honest)
    optimism = max(0, stats.trim_mean(gains, _TRIMMED)) if len(gains) else 0
    score = float(chosen.value - optimism)

    chance = chance_of(folds, estimates[place])
    chance_left_out = np.mean([folds.out_of_bag(guess) for guess in chance.estimates], axis=0)
    paired = chosen - Score.mean([folds.score(guess) for guess in chance.estimates])
    deviation = max(_deviation(honest - chance_left_out), paired.error_of_folds)

    is_above = _is_clearly_above(folds, score, chance.score, deviation)
    if is_above is None:
        is_above = beats_permutations(folds, procedure, verbose)
    return Verdict(score, _interval(folds, score, chosen), is_above, chance.score, chance.source)


def _is_clearly_above(folds: Folds, score: float, chance: float, deviation: float) -> bool | None:
    """None if it is in doubt."""
    lead = score - chance
    n_units = folds.resamples.n_effective
    if not lead > _NO_LEAD * deviation:
        return False
    if n_units < _FEW_UNITS:
        # The deviation if each unit were, by the toss of a coin, perfect or as far below chance.
        _, perfect = folds.metric.bounds
        deviation = max(deviation, (perfect - chance) / math.sqrt(n_units))
    clear_lead = min(needed for units, needed in _CLEAR_LEADS.items() if n_units >= units)
    if lead > clear_lead * deviation:
        return True
    return False if n_units >= _MANY_UNITS else None


def _deviation(values: np.ndarray) -> float:
    """The standard deviation, from the two quantiles that lie one deviation out in a normal."""
    values = finite(values)
    if len(values) < 2:
        return math.inf
    low, high = np.quantile(values, stats.norm.cdf([-1, 1]))
    return float(high - low) / 2


def _interval(folds: Folds, score: float, chosen: Score) -> tuple[float, float]:
    """The central 95% of the resampled scores, moved to `score` and widened.

    It grows for the luck that folds share, and as Student's t does for few units. It also covers
    the differences between the folds.
    """
    lowest, highest = folds.metric.bounds
    resampled = finite(chosen.bootstrap)
    if len(resampled) < 2:
        return float(lowest), float(highest)
    low, median, high = np.quantile(resampled, [TAIL, 0.5, 1 - TAIL])
    critical_value = folds.resamples.critical_value
    widening = _SHARED_LUCK * critical_value / stats.norm.ppf(1 - TAIL)

    least_reach = critical_value * chosen.error_of_folds
    if math.isfinite(highest - lowest):
        least_reach = max(least_reach, _UNSEEN_FAILURES / folds.resamples.n_effective)
    down = max(widening * (median - low), least_reach)
    up = max(widening * (high - median), least_reach)
    return float(max(score - down, lowest)), float(min(score + up, highest))
