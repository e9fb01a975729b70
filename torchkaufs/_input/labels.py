"""Labels of any type."""

import numpy as np


def first_missing(values: np.ndarray) -> int | None:
    """The position of the first None, NaN, NaT, NA or infinity."""
    if values.dtype.kind in "fmM":
        is_missing = ~np.isfinite(values)
    elif values.dtype == object:
        words = ("None", "nan", "<NA>", "NaT", "inf", "-inf")
        is_missing = np.array([not isinstance(v, str) and str(v) in words for v in values])
    else:
        return None
    return int(is_missing.argmax()) if is_missing.any() else None


def encode(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and the position of each entry among them."""
    keys = np.array(list(map(str, values))) if values.dtype == object else values
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    return values[firsts], codes
