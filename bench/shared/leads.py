"""How far one selector is ahead of another, over several data sets."""

import pandas as pd

LEAST_WIN = 0.5
"""In points. A smaller lead is a tie, however well the splits agree."""
NOISE_OF_ONE_SPLIT = 1.5
"""In points. It stands for two standard errors where a set has only one split."""
COUNTS = "(wins, ties, losses)"
"""For the headings of tables."""


def summary(lead: pd.Series, with_counts: bool = True) -> str:
    """The mean lead ± its standard error over the sets, such as "+1.2 ± 0.4 (5, 10, 3)".

    `lead` has a difference of scores for each split, and its index has the level "dataset". Each
    set counts once, with the mean of its splits. The counts are the sets that we win, tie and lose.
    A win or a loss must exceed two standard errors over that set's splits.
    """
    by_set = lead.dropna().groupby("dataset")
    means = by_set.mean()
    if means.empty:
        return ""
    text = _signed(means.mean())
    if len(means) > 1:
        text += f" ± {means.sem():.1f}"
    if not with_counts:
        return text
    noise = (2 * by_set.sem()).fillna(NOISE_OF_ONE_SPLIT).clip(lower=LEAST_WIN)
    wins = (means > noise).sum()
    ties = (means.abs() <= noise).sum()
    losses = (means < -noise).sum()
    return f"{text} ({wins}, {ties}, {losses})"


def _signed(difference: float) -> str:
    return f"{difference:+.1f}".replace("-", "−") if round(difference, 1) else "0.0"
