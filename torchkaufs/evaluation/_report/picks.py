"""What the report says of each pick, beyond `explain`: can it be trusted, and what does it do?"""

import math
from typing import Any

import numpy as np

from .._effects import Effects
from .._folds import Picks
from .._relations import Relations

STAND_IN = 0.8
"""A feature stands in for a pick if they correlate at least so much, and so share about two thirds
of their variance. A column of noise has no such partner, even among thousands."""


def described(
    rows: list[dict[str, Any]],
    relations: Relations,
    effects: Effects | None,
    in_folds: list[Picks] | None,
) -> list[dict[str, Any]]:
    """The `rows` of the first picks, with "missing", and maybe "effect", "folds" and "itself"."""
    picks = relations.picks[: len(rows)]
    n_observed = relations.data.moments.observed.numpy()[picks]
    columns: dict[str, Any] = {"missing": map(_percent, 1 - n_observed / relations.data.n_rows)}
    if effects is not None:
        columns["effect"] = [_effect_text(effects.kind, size) for size in effects.sizes]
    if effects is not None and effects.high_in is not None:
        columns["high_in"] = effects.high_in
        columns["low_in"] = effects.low_in
    if in_folds is not None:
        columns["itself"], columns["folds"] = _times_chosen(relations, len(rows), in_folds)
    additions = [
        dict(zip(columns, own, strict=True)) for own in zip(*columns.values(), strict=True)
    ]
    return [row | addition for row, addition in zip(rows, additions, strict=True)]


def _times_chosen(
    relations: Relations, count: int, in_folds: list[Picks]
) -> tuple[np.ndarray, np.ndarray]:
    """In how many folds each pick was chosen itself; and in how many it or a stand-in was."""
    picks = relations.picks[:count]
    selections = [own.columns[: own.sizes[-1]] for own in in_folds]
    others = np.setdiff1d(np.concatenate(selections), relations.picks)
    stands_in = np.zeros((count, 0), dtype=bool)
    if len(others):
        stands_in = np.abs(relations.correlations_with(others, count)) >= STAND_IN

    itself = np.array([np.isin(picks, chosen) for chosen in selections])  # (folds, count)
    by_another = np.array(
        [stands_in[:, np.isin(others, chosen)].any(axis=1) for chosen in selections]
    )
    return itself.sum(axis=0), (itself | by_another).sum(axis=0)


def _percent(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def _effect_text(kind: str, size: float) -> str:
    if math.isnan(size):
        return "-"
    if kind == "difference":
        return f"{size:.2f}" if math.isfinite(size) else "∞"
    if kind == "correlation":
        return f"{size:+.2f}"
    arrow = "" if round(size, 2) == 1 else " ↑" if size > 1 else " ↓"
    return f"{size:.2f}{arrow}"
