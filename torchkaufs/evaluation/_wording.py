"""Scores and verdicts in words, alike in the terminal and in the report."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._chance import CONFOUNDERS

_DECIMALS_SUFFICE = (0.01, 1000)
"""Scores in the units of y may be far outside this range."""


def number_format(scores: Any, in_percent: bool) -> Callable[[float], str]:
    """One way to write all these `scores`, and their errors."""
    if in_percent:
        return "{:.1%}".format
    smallest, largest = _DECIMALS_SUFFICE
    size = np.abs(np.nan_to_num(scores)).max()
    return "{:.3f}".format if size == 0 or smallest <= size < largest else "{:.4g}".format


def metric_text(metric: str, pos_label: Any) -> str:
    """With the class that it scores, if there is one."""
    if pos_label is None:
        return metric
    label = f"{pos_label:.15g}" if isinstance(pos_label, float) else repr(pos_label)
    return f"{metric} of the class {label}"


def verdict_text(is_above: bool, chance: str, source: str) -> str:
    """A clause that follows a score, as in "which is ..." or "That is ..."."""
    verb = "score" if source == CONFOUNDERS else "scores"
    finding = "above chance" if is_above else "not clearly above chance and may be luck"
    return f"{finding}, as {source} {verb} {chance}"
