"""A survival target: whether the event was seen, and the time of it or of the last follow-up."""

import re
from typing import Any

import numpy as np

from ..._core.wording import listed, warn
from ..containers.frames import as_floats
from .labels import as_array, as_number, marks_unknown, missing, named_columns

_TIME_WORDS = re.compile(
    r"\w*time|duration|tenure|days?|weeks?|months?|years?|tte|stop|aval|follow(up)?|survival|t"
)
_EVENT_WORDS = re.compile(r"events?|f?stat(us)?|dea(d|th)|died|deceased|observed|relapsed?|churn")
_CENSORING_WORDS = re.compile(r"cnsr|cens|(is|os|pfs|right)?censor\w*|alive|living|survived|free")
_NEGATIONS = {"not", "non", "no", "un"}
_LOPSIDED = 0.1
"""Times are missing unevenly if their share differs by this much between events and censored rows,
and by more than `_LUCK` standard errors."""
_LUCK = 3
_BALANCE = 0.6
"""This share of the weight goes to the events and the rows at risk beside them, in equal parts. For
classes, the same share of the weight is split equally among them."""


def is_record(given: Any) -> bool:
    """Whether y is an array with named fields that hold a survival target, as in scikit-survival.

    It has a flag and one other field of numbers, or its names are those of a time and an event.
    """
    names = _field_names(given)
    if _are_named_as_survival(names):
        return True
    if len(names) != 2:
        return False
    kinds = [given.dtype[name].kind for name in names]
    if "b" in kinds:
        return kinds.count("b") == 1
    return set(kinds) <= set("iufm") and sum(_is_flag(given[name]) for name in names) == 1


def warn_if_like_survival(given: Any) -> None:
    """Point out a table that is about to be read as ordinary targets, but looks like survival."""
    columns = named_columns(given)
    is_like = _are_named_as_survival(list(columns))
    if len(columns) == 2 and not is_like:
        for flag, time in (list(columns), reversed(columns)):
            is_named = suggests_event(flag) or suggests_time(time)
            if is_named and _is_flag(as_array(columns[flag])):
                is_like |= _is_like_time(as_array(columns[time]))
    if is_like:
        warn(
            f"The columns {listed(columns)} of y were read as separate targets. If they are a "
            'time and an event flag, pass supervised="survival", or the selection will follow '
            "which rows were censored (left the study before their event)."
        )


def read_survival(given: Any) -> np.ndarray:
    """The event flag and the time, of shape (n, 2). A row with either unknown is NaN.

    The flag is the column that holds only 0 and 1. If both do, it is the one of booleans, or the
    one that is named so, or else the first.
    """
    columns = _columns(given)
    _check_shapes(columns)
    for name in (name for name, column in columns.items() if column.dtype.kind == "M"):
        raise ValueError(
            f"The column {name!r} of y holds dates, but a survival time is a duration. Subtract "
            "the date on which each row entered the study."
        )
    numbers = {name: _as_numbers(name, column) for name, column in columns.items()}

    def likeness_to_flag(name: Any) -> tuple[bool, ...]:
        is_duration = columns[name].dtype.kind == "m"
        is_boolean = columns[name].dtype.kind == "b"
        return _is_flag(numbers[name]) and not is_duration, is_boolean, suggests_event(name)

    flag_name, time_name = sorted(columns, key=likeness_to_flag, reverse=True)
    events = numbers[flag_name]
    times = numbers[time_name]
    is_unknown = np.isnan(events) | np.isnan(times)
    if not _is_flag(events) and not is_unknown.all():
        raise ValueError(
            "The event of a survival target must be 1 if seen, and 0 if censored (the follow-up "
            "ended first). For other codes, pass a comparison such as status == 2. That also "
            "censors any competing risks, which are not modelled."
        )
    for row in np.flatnonzero((times < 0) | np.isinf(times))[:1]:
        raise ValueError(
            f"A survival time must be finite and not negative; row {row} has {times[row]}."
        )

    if suggests_censoring(flag_name):
        warn(
            f"1 in {flag_name!r} was read as the event, but the name suggests that it means "
            "censored. If so, pass its opposite. To confirm the reading, name it 'event'."
        )
    _warn_of_blanks(events, times)
    y = np.column_stack([events, times])
    y[is_unknown] = np.nan
    return y


def suggests_time(name: Any) -> bool:
    return any(map(_TIME_WORDS.fullmatch, _words(name)))


def suggests_event(name: Any) -> bool:
    """Whether a name is that of a flag, of either sense. "days_to_death" is not."""
    words = _words(name)
    is_named = any(map(_EVENT_WORDS.fullmatch, words)) or suggests_censoring(name)
    return is_named and not suggests_time(name)


def suggests_censoring(name: Any) -> bool:
    """Whether a flag of this name is likely to be 1 where there was no event."""
    words = _words(name)
    return any(map(_CENSORING_WORDS.fullmatch, words)) and _NEGATIONS.isdisjoint(words)


def _words(name: Any) -> list[str]:
    """Those of a name such as OS_MONTHS, os.time or isCensored, in lower case."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))]


def _are_named_as_survival(names: list[Any]) -> bool:
    """Whether these name a time and an event, and at most one more column, such as an entry."""
    return len(names) <= 3 and any(map(suggests_time, names)) and any(map(suggests_event, names))


def _field_names(given: Any) -> list[str]:
    return list(getattr(getattr(given, "dtype", None), "names", None) or [])


def _is_flag(column: np.ndarray) -> bool:
    """Whether some cells are known, and all of those are 0 or 1."""
    if column.ndim != 1 or column.dtype.kind not in "biufO":
        return False
    known = column[~missing(column, infinite=False)]
    return len(known) > 0 and bool(((known == 0) | (known == 1)).all())


def _is_like_time(column: np.ndarray) -> bool:
    if column.dtype.kind == "m":
        return True
    return column.dtype.kind in "iuf" and not (column < 0).any() and not _is_flag(column)


def _columns(given: Any) -> dict[Any, np.ndarray]:
    """Those of a record, a table or a matrix, by name or by position."""
    named = {name: given[name] for name in _field_names(given)} or named_columns(given)
    if named:
        return {name: as_array(column) for name, column in named.items()}
    values = as_array(given)
    return dict(enumerate(values.T)) if values.ndim == 2 else {}


def _check_shapes(columns: dict[Any, np.ndarray]) -> None:
    rule = "A survival target has two columns: the event flag, and the time."
    if len(columns) > 2:
        raise ValueError(
            f"{rule} This y has {len(columns)}. Delayed entry (a start and a stop) and competing "
            "risks are not supported."
        )
    if len(columns) < 2:
        raise ValueError(rule)
    first, second = columns.values()
    if first.ndim != 1 or first.shape != second.shape:
        raise ValueError(f"{rule} Their shapes are {first.shape} and {second.shape}.")


def _as_numbers(name: Any, column: np.ndarray) -> np.ndarray:
    """A column in float64, with NaN for whatever marks a missing value."""
    is_known = ~missing(column, infinite=False) & ~marks_unknown(column)
    known = column[is_known]
    if known.dtype == object:
        known = np.array([as_number(value) for value in known], dtype=object)
    floats_or_reason = as_floats(known)
    if isinstance(floats_or_reason, str):
        raise ValueError(
            f"A survival target must hold numbers, and its column {name!r} does not "
            f"({floats_or_reason}). For a flag of text, pass a comparison such as status == 'dead'."
        )
    numbers = np.full(len(column), np.nan)
    numbers[is_known] = floats_or_reason
    return numbers


def _warn_of_blanks(events: np.ndarray, times: np.ndarray) -> None:
    """A row with a blank is unknown. That biases the picks if the blank itself means something."""
    has_time = ~np.isnan(times)
    n_without_flag = np.sum(np.isnan(events) & has_time)
    for flag, absent in ((0, "censored"), (1, "an event")):
        if n_without_flag and not (events == flag).any():
            warn(
                f"{n_without_flag} row(s) have a time but no event flag, and were read as unknown. "
                f"No other row is {absent}. If that is what a blank means, fill it in."
            )
            return

    # Compare the shares of missing times, as in a test of two proportions.
    sizes = np.array([np.sum(events == flag) for flag in (0, 1)])
    n_blank = np.array([np.sum((events == flag) & ~has_time) for flag in (0, 1)])
    if not sizes.all():
        return
    shares = n_blank / sizes
    pooled = n_blank.sum() / sizes.sum()
    standard_error = np.sqrt(pooled * (1 - pooled) * np.sum(1 / sizes))
    if np.ptp(shares) > max(_LOPSIDED, _LUCK * standard_error) or shares.min() < shares.max() == 1:
        warn(
            f"{n_blank[0]} of the {sizes[0]} censored rows and {n_blank[1]} of the {sizes[1]} "
            "events have no time, and were read as unknown, which can bias the picks. A censored "
            "row needs the time of its last follow-up."
        )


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


def balanced_residuals(
    events: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A target and weights of the rows that give Cox's score, however rare the events are.

    With the flag δ and the cumulative hazard H, the score of a column x is Σ w x (δ − H). But if
    events are rare, no column explains much of δ − H, and the few events look like outliers. A row
    tells as much as it is an event, δ, and as it stood at risk beside the events, H. So its weight
    is multiplied by

        f = (1 − b) + b (δ + H) / mean(δ + H),

    and its residual is divided by f. That leaves the score as it was, and bounds the target.

    Parameters
    ----------
    events, residuals, weights : ndarray of shape (n,)
        δ, δ − H and w. The first two are NaN in an unknown row, which keeps its weight.

    Returns
    -------
    target, weights : ndarray of shape (n,)
    """
    is_known = ~np.isnan(events)
    hazards = events - residuals
    information = events + hazards
    mean = np.average(information[is_known], weights=weights[is_known])
    factors = np.where(is_known, 1 - _BALANCE + _BALANCE * information / mean, 1)
    return residuals / factors, weights * factors
