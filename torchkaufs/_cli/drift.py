"""Picks whose values in a new file lie far from those that were fitted, as in other units."""

import warnings
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from .._core.wording import listed
from .tables.table import Table

_MOST_ROWS = 5000
"""So many rows, evenly spaced, are enough for a median and quartiles."""
_FAR = 2
"""In saved deviations. The median of any distribution lies within one of its mean."""
_LUCK = 4
"""The standard errors that are allowed for the luck of a small file."""
_WIDER = 4
"""The quartiles of a normal column lie 1.35 deviations apart, and those of any at most 2.83."""
_NARROWER = 5
"""A deviation so many times smaller is seldom luck, unless the column has a long tail."""
_FEWEST_ROWS = 20
"""Fewer rows tell too little about a spread."""


def note_drift(table: Table, means: Sequence[float], scales: Sequence[float]) -> None:
    """Name the columns of the table that do not match their saved `means` and `scales`."""
    step = max(1, table.values.shape[0] // _MOST_ROWS)
    rows = table.values[::step]
    is_sparse = scipy.sparse.issparse(rows)
    rows = rows.tocsc() if is_sparse else rows

    found = []
    for j, (mean, scale) in enumerate(zip(means, scales, strict=True)):
        if j in table.levels:
            continue
        column = rows[:, [j]].toarray().ravel() if is_sparse else rows[:, j]
        values = column[~np.isnan(column)].astype(float)
        if len(values) and _is_far((values - mean) / scale, values):
            now = f"{values.mean():.3g} ± {values.std():.3g}"
            found.append(f"{table.name(j)!r} ({now}, was {mean:.3g} ± {scale:.3g})")
    if found:
        warnings.warn(
            f"Far from the saved mean and scale: {listed(found, str)}. These features differ much "
            "from the data that the selection was made on, so check their units.",
            stacklevel=1,
        )


def _is_far(z_scores: np.ndarray, values: np.ndarray) -> bool:
    """The saved statistics leave out clear outliers, so a few of those must not count here."""
    luck = _LUCK / np.sqrt(len(values))
    low, median, high = np.quantile(z_scores, [0.25, 0.5, 0.75])
    if abs(median) > _FAR + luck:
        return True
    if len(values) < _FEWEST_ROWS:
        return False
    if high - low > _WIDER:
        return True

    # A sample that misses a long tail is narrow too. But its mean is then within luck, and such a
    # column seldom lies on both sides of 0.
    is_narrow = 0 < z_scores.std() < 1 / _NARROWER
    is_signed = np.quantile(values, 0.25) < 0 < np.quantile(values, 0.75)
    return bool(is_narrow and (is_signed or abs(z_scores.mean()) > luck))
