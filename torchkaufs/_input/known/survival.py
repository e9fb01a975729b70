"""A survival target: whether the event was seen, and the time of it or of the last follow-up."""

from typing import Any

import numpy as np

from ..containers.frames import as_floats
from .labels import as_array, named_columns


def is_record(given: Any) -> bool:
    """Whether y is an array as scikit-survival makes them: one field of booleans, and one other."""
    fields = getattr(getattr(given, "dtype", None), "fields", None) or {}
    kinds = [field[0].kind for field in fields.values()]
    return len(kinds) == 2 and kinds.count("b") == 1


def read_survival(given: Any) -> np.ndarray:
    """The event flag and the time, of shape (n, 2). A row with either unknown is NaN.

    The flag is the column that holds only 0 and 1; the first, if both do.
    """
    columns = _columns(given)
    if len(columns) != 2:
        raise ValueError("A survival target has two columns: the event flag, and the time.")
    floats = [as_floats(column) for column in columns]
    for converted in floats:
        if isinstance(converted, str):
            raise ValueError(f"A survival target must hold numbers: {converted}")
    y = np.column_stack(floats).astype(np.float64)
    y[np.isnan(y).any(axis=1)] = np.nan

    is_flag = [np.isin(column[~np.isnan(column)], (0, 1)).all() for column in y.T]
    if not any(is_flag):
        raise ValueError("The event of a survival target must be 1 if seen, and 0 if censored.")
    if not is_flag[0]:
        y = y[:, ::-1]
    bad_rows = np.flatnonzero((y[:, 1] < 0) | np.isinf(y[:, 1]))
    if len(bad_rows):
        row = bad_rows[0]
        raise ValueError(
            f"A survival time must be finite and not negative; row {row} has {y[row, 1]}."
        )
    return y


def _columns(given: Any) -> list[np.ndarray]:
    """Those of a record, a table or a matrix. A record's field of booleans comes first."""
    names = getattr(getattr(given, "dtype", None), "names", None)
    if names:
        return [given[name] for name in sorted(names, key=lambda x: given.dtype[x].kind != "b")]
    named = named_columns(given)
    if named:
        return [as_array(column) for column in named.values()]
    values = as_array(given)
    return list(values.T) if values.ndim == 2 else []


def martingale_residuals(y: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The event flag less the Nelson–Aalen cumulative hazard at the row's time; of shape (n, 1).

    Its correlation with a feature is Cox's score test. The time alone, or the flag alone, would
    follow the censoring.
    """
    is_known = ~np.isnan(y[:, 0])
    events, times = y[is_known].T
    row_weights = np.ones(len(events)) if weights is None else weights[is_known]

    # At each distinct time, the hazard is the weight of the events over that of the rows at risk.
    _, time_codes = np.unique(times, return_inverse=True)
    at_risk = np.bincount(time_codes, row_weights)[::-1].cumsum()[::-1]
    hazards = np.bincount(time_codes, row_weights * events) / at_risk.clip(min=1e-300)

    residuals = np.full((len(y), 1), np.nan)
    residuals[is_known, 0] = events - hazards.cumsum()[time_codes]
    return residuals
