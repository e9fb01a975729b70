"""`sample_weight`: how much each row counts."""

from typing import Any

import numpy as np

from .labels import as_array


def read_weights(given: Any) -> np.ndarray:
    """Check the caller's `sample_weight`, and return a copy in float64, of shape (n,)."""
    try:
        weights = np.array(as_array(given), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers: {error}") from None
    if weights.ndim != 1:
        raise ValueError(
            f"sample_weight must have one entry for each row; got shape {weights.shape}."
        )
    is_valid = np.isfinite(weights) & (weights >= 0)
    if not is_valid.all():
        row = np.flatnonzero(~is_valid)[0]
        raise ValueError(
            f"sample_weight must be finite and not negative; got {weights[row]} at row {row}, "
            "counting from 0."
        )
    if np.count_nonzero(weights) < 2:
        raise ValueError(
            "sample_weight is zero for all rows, or all but 1 sample. A fit needs at least two "
            "rows with a weight above 0."
        )
    return weights


def repetitions(weights: np.ndarray) -> np.ndarray:
    """Return how often to repeat each row, for the alignments that cannot weigh rows."""
    if (weights % 1).any():
        raise ValueError(
            "This alignment takes only whole numbers as sample_weight. Use alignment='projected'."
        )
    return weights.astype(np.int64)
