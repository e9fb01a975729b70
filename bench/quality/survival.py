"""Survival: whether the picks are the columns behind the hazard, beside Cox's score test."""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np

from bench.shared import common
from torchkaufs import MKAUFS

HAZARD = [0, 1]
CENSORING = [5, 6]
EFFECT = 0.8
EVENT_PERCENTS = (0.5, 1, 2, 10, 50, 100)
N_SEEDS = 20


class Design(NamedTuple):
    n_rows: int = 3000
    has_weights: bool = False
    n_times: int | None = None
    """The times are rounded to so many distinct ones."""
    kept_share: float = 1
    """Of the censored rows. Those that are kept get the weight of the others."""


DESIGNS = {
    "3,000 rows": Design(),
    "with random weights": Design(has_weights=True),
    "with 8 distinct times": Design(n_times=8),
    "20,000 rows, which are sampled": Design(20_000),
    "12,000 rows; 4% of the censored kept, at weight 25": Design(12_000, kept_share=0.04),
}


def cohort(design: Design, percent: float, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X; y, as the flag and the time; and the weights."""
    rng = np.random.default_rng(seed)
    n = design.n_rows
    X = rng.normal(size=(n, 20))
    onset = rng.exponential(size=n) / np.exp(EFFECT * X[:, HAZARD].sum(axis=1))
    end = rng.exponential(size=n) / np.exp(EFFECT * X[:, CENSORING].sum(axis=1))
    end *= np.inf if percent == 100 else np.quantile(onset / end, percent / 100)
    events = onset <= end
    times = np.minimum(onset, end)
    if design.n_times:
        times = np.ceil((times.argsort().argsort() + 1) * design.n_times / n)
    weights = rng.exponential(size=n) if design.has_weights else np.ones(n)
    weights[~events] /= design.kept_share
    is_kept = events | (rng.random(n) < design.kept_share)
    return X[is_kept], np.column_stack([events, times])[is_kept], weights[is_kept]


def cox_statistics(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each column alone, the χ² of Cox's score test, with Breslow's rule for ties."""
    order = np.argsort(-y[:, 1])
    X = X[order]
    events, times = y[order].T
    weights = weights[order, None]
    last_at_risk = np.searchsorted(-times, -times, side="right") - 1

    def mean_at_risk(values: np.ndarray) -> np.ndarray:
        return ((weights * values).cumsum(axis=0) / weights.cumsum(axis=0))[last_at_risk]

    means = mean_at_risk(X)
    variances = mean_at_risk(X**2) - means**2
    event_weights = events * weights[:, 0]
    return (event_weights @ (X - means)) ** 2 / (event_weights @ variances)


def measure(design: Design, percent: float) -> common.Row:
    """Of the first two picks, the percent that are behind the hazard, and behind the censoring."""
    picks = {"MKAUFS": [], "Cox": []}
    for seed in range(N_SEEDS):
        X, y, weights = cohort(design, percent, seed)
        with warnings.catch_warnings(action="ignore"):
            fit = MKAUFS(2, supervised="survival").fit(X, y, sample_weight=weights)
        picks["MKAUFS"].append(fit.selected_)
        picks["Cox"].append(np.argsort(-cox_statistics(X, y, weights))[:2])
    return {
        f"{name} {kind}": 100 * np.isin(picks[name], columns).mean()
        for name in picks
        for kind, columns in [("hazard", HAZARD), ("censoring", CENSORING)]
    }


def main() -> None:
    run = common.Run("survival", common.parser(__doc__, names=()))
    for name, percent in product(DESIGNS, EVENT_PERCENTS):
        run.once({"cohort": name, "events": percent}, measure, DESIGNS[name], percent)

    rows = run.frame()
    rows["cell"] = rows.apply("{0[MKAUFS hazard]:.0f} / {0[Cox hazard]:.0f}".format, axis=1)
    table = rows.pivot(index="cohort", columns="events", values="cell").loc[list(DESIGNS)]
    run.publish("survival", table.rename(columns="{:g}% events".format))


if __name__ == "__main__":
    main()
