"""What the report says of each pick, beyond `explain`: can it be trusted, and what does it do?"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._categories import level_name
from .._effects import Effects
from .._folds import Picks
from .._level_effects import level_effect
from .._relations import Relations
from .._task import Task

STAND_IN = 0.8
"""A feature stands in for a pick if they correlate at least so much, and so share about two thirds
of their variance. A column of noise has no such partner, even among thousands."""


def described(
    rows: list[dict[str, Any]],
    relations: Relations,
    effects: Effects | None,
    level_effects: dict[int, str],
    in_folds: list[Picks] | None,
) -> list[dict[str, Any]]:
    """The `rows` of the first picks, with "missing", and maybe "effect", "folds" and "itself".

    A categorical pick has "levels", its entry of `level_effects`, in place of an effect.
    """
    picks = relations.picks[: len(rows)]
    n_observed = relations.data.moments.observed.numpy()[picks]
    columns: dict[str, Any] = {"missing": map(_percent, 1 - n_observed / relations.data.n_rows)}
    if effects is not None:
        columns["effect"] = [_effect_text(effects.kind, size) for size in effects.sizes]
    if effects is not None and effects.high_in is not None:
        columns["high_in"] = effects.high_in
        columns["low_in"] = effects.low_in
    columns["levels"] = [level_effects.get(pick) for pick in picks.tolist()]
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


def level_effect_text(task: Task, column: int, level_names: Sequence[str] | None) -> str:
    """`level_names` are what the column's values stand for, if X holds only their positions."""
    effect = level_effect(task, column)
    if effect is None:
        return "-"

    def name(row: int | None) -> str:
        if row is None:
            return "the rare levels"
        level = level_name(task.X, task.source, row, column)
        if level is None:
            return "missing"
        return repr(level if level_names is None else level_names[int(level)])

    high = name(effect.high_row)
    low = name(effect.low_row)
    if effect.kind == "hazard ratio":
        (ratio,) = effect.sizes  # it has no bound if one of the levels has no event
        return f"{'over 100' if ratio > 100 else format(ratio, '.2f')} for {high} against {low}"
    if effect.kind == "mean":
        return f"y averages {effect.sizes[0]:.4g} for {high}, and {effect.sizes[1]:.4g} for {low}"
    most, least = effect.sizes
    return f"{effect.class_name!r} is {most:.0%} of {high}, and {least:.0%} of {low}"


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
