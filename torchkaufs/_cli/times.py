"""`--time`: the order of a column of times, and folds that train on the past alone."""

import re
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import TimeSeriesSplit

_WITH_CENTURY = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%Y %m", "%m %Y"),
    *("%Y %b %d", "%d %b %Y", "%b %d %Y", "%Y %b", "%b %Y"),
)
_WITHOUT_CENTURY = (
    *("%y %m %d", "%d %m %y", "%m %d %y", "%y %m", "%m %y", "%d %m", "%m %d"),
    *("%y %b %d", "%d %b %y", "%b %d %y", "%b %y", "%y %b", "%d %b", "%b %d"),
)
"""The orders in which people write the parts of a date. A space stands for any separator."""
_YEARS = range(1800, 2101)
"""Digits that give a year outside these are no date."""
_LONGEST_WITHOUT_CENTURY = timedelta(days=60 * 366)
"""`strptime` reads 68 as 2068 and 69 as 1969. Dates so far apart may well be neighbours."""
_CLOCK = re.compile(r"[ T,:]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)?$", re.I)
_PART_NAMES = {"Y": "year", "y": "year", "m": "month", "b": "month", "d": "day"}
_REMEDY = "Write the dates as 2024-01-31."


class Reading(NamedTuple):
    """One way to read all the distinct cells."""

    name: str
    ranks: np.ndarray


def ranks(name: str, cells: list[str], numbers: np.ndarray) -> np.ndarray:
    """The place of each row's time among the distinct ones.

    `numbers` are the cells as numbers, or NaN. Dates such as 01.2015 look like numbers but sort
    otherwise, so every reading is tried, and all that fit must give the same order.
    """
    distinct, first_rows, codes = np.unique(cells, return_index=True, return_inverse=True)
    places = _ranks_of_distinct(name, distinct.tolist(), numbers[first_rows])
    if places.max() < 2:
        raise ValueError(f"--time {name!r} must have at least 3 distinct times.")
    return places[codes]


def _ranks_of_distinct(name: str, cells: list[str], numbers: np.ndarray) -> np.ndarray:
    are_numbers = not np.isnan(numbers).any()
    as_numbers = [Reading("numbers", _ranked(numbers))] if are_numbers else []
    if are_numbers:
        _check_octobers(name, cells)
    elif all(map(_is_iso, cells)):
        times = map(datetime.fromisoformat, cells)
        return _ranked([time.replace(tzinfo=time.tzinfo or UTC).timestamp() for time in times])

    # Numbers seldom all hold a year of four digits by chance. They do fit the shorter forms.
    readings = _readings(name, cells, _WITH_CENTURY, are_numbers) or _as_weeks(cells)
    if not readings:
        readings = as_numbers + _readings(name, cells, _WITHOUT_CENTURY, are_numbers)
    if not readings:
        raise ValueError(
            f"--time {name!r} takes numbers, or dates that are all written in one way. Its cells "
            f"run from {cells[0]!r} to {cells[-1]!r}, and fit neither. {_REMEDY}"
        )

    first, *others = readings
    for other in others:
        if not np.array_equal(other.ranks, first.ranks):
            cell = cells[np.argmax(other.ranks != first.ranks)]
            raise ValueError(
                f"--time {name!r} has cells such as {cell!r}, which may be {first.name} or "
                f"{other.name}, and their order depends on it. {_REMEDY}"
            )
    if not (are_numbers and np.array_equal(first.ranks, as_numbers[0].ranks)):
        earliest = cells[first.ranks.argmin()]
        latest = cells[first.ranks.argmax()]
        warnings.warn(
            f"Read {name!r} as dates ({first.name}), from {earliest} to {latest}.", stacklevel=1
        )
    return first.ranks


def _ranked(times: Any) -> np.ndarray:
    return np.unique(times, return_inverse=True)[1]


def _is_iso(cell: str) -> bool:
    try:
        datetime.fromisoformat(cell)
    except ValueError:
        return False
    return True


def _check_octobers(name: str, cells: list[str]) -> None:
    """Refuse years and months, such as 2015.9 and 2015.11, that were once stored as floats."""
    matches = [re.fullmatch(r"\d{4}[.,]([1-9]|1[012])", cell) for cell in cells]
    months = {match[1] for match in matches if match}
    if all(matches) and {"1", "9", "11"} <= months and "10" not in months:
        raise ValueError(
            f"--time {name!r} seems to hold years and months, in which .1 is both January and "
            f"October. {_REMEDY}"
        )


def _as_weeks(cells: list[str]) -> list[Reading]:
    """The reading of cells such as 45.2014 or 452014 as a week and its year, if all are such."""
    matches = [re.fullmatch(r"([0-4]?\d|5[0-3])\W?((?:19|20)\d\d)", cell) for cell in cells]
    if not all(matches):
        return []
    weeks = [100 * int(match[2]) + int(match[1]) for match in matches if match]
    return [Reading("week-year", _ranked(weeks))]


def _suggest_short_dates(cells: list[str]) -> bool:
    """Nearly any small number fits two short parts, so it takes a further sign to suggest them.

    That is a 0 as in 01.15, or a few consecutive years that each recur, as in 1.15 to 12.17.
    """
    if any(re.match(r"0\d", cell) for cell in cells):
        return True
    matches = [re.fullmatch(r"\d\d?[.,](\d\d)", cell) for cell in cells]
    years = sorted({int(match[1]) for match in matches if match})
    return all(matches) and years[-1] - years[0] < len(years) <= len(cells) / 3


def _readings(
    name: str, cells: list[str], forms: tuple[str, ...], are_numbers: bool
) -> list[Reading]:
    """Those of the `forms` that fit every cell."""
    may_be_short = not are_numbers or _suggest_short_dates(cells)
    readings = []
    for form in forms:
        is_short = "%Y" not in form and form.count("%") == 2
        if is_short and not may_be_short:
            continue
        try:
            dates = [_date(cell, form) for cell in cells]
        except ValueError:
            continue
        is_long = "%y" in form and max(dates) - min(dates) > _LONGEST_WITHOUT_CENTURY
        # Excel's day numbers, such as 42015, would all be days of April in scattered years.
        is_one_month = form == "%m %d %y" and len({date.month for date in dates}) == 1
        if are_numbers and (is_long or is_one_month):
            continue
        if is_long:
            raise ValueError(f"--time {name!r} has years whose century is unclear. {_REMEDY}")
        parts = [_PART_NAMES[part[1]] for part in form.split()]
        readings.append(Reading("-".join(parts), _ranked(dates)))
    return readings


def _date(cell: str, form: str) -> datetime:
    """The cell as a date of this form, with its time of day if any; or else a `ValueError`."""
    time_of_day = timedelta()
    if cell.isdecimal() and len(cell) in (12, 14):  # eight digits of a date, and then the time
        cell = " ".join([cell[:8], ":".join(re.findall("..", cell[8:]))])
    clock = _CLOCK.search(cell)
    if clock:
        hours, minutes, seconds, half = clock.groups()
        hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
        time_of_day = timedelta(hours=hour, minutes=int(minutes), seconds=float(seconds or 0))
        cell = cell[: clock.start()]

    text = " ".join(_parts(cell, form))
    if "%y" not in form.lower():
        text += " 2000"  # a leap year, so that 29 February fits
        form += " %Y"
    for spelling in (form, form.replace("%b", "%B")):
        try:
            date = datetime.strptime(text, spelling)
        except ValueError:
            continue
        if date.year in _YEARS:
            return date + time_of_day
    raise ValueError(f"{cell!r} is not a date of the form {form}.")


def _parts(cell: str, form: str) -> list[str]:
    """The day, month and year in a cell, with the zeros back that a number loses at its ends."""
    if cell.isdecimal():
        widths = [4 if part == "%Y" else 2 for part in form.split()]
        if sum(widths) - len(cell) not in (0, 1):
            return []
        digits = cell.zfill(sum(widths))
        ends = np.cumsum(widths)
        return [digits[end - width : end] for end, width in zip(ends, widths, strict=True)]

    if form == "%m %Y" and re.fullmatch(r"\d\d?[.,]\d{1,3}", cell):  # 1.202 is January 2020
        month, year = re.split("[.,]", cell)
        return [month, year.ljust(4, "0")]
    if form == "%Y %m" and re.fullmatch(r"\d{4}[.,]0\d", cell):
        return []  # these sort as numbers, among which 2015.1 is October
    return re.findall(r"\d+|[^\W\d_]+", cell) if cell[:1].isalnum() else []


class LookingBack:
    """`TimeSeriesSplit` for rows in any order. Rows of one time stay together."""

    def __init__(self, name: str, ranks: np.ndarray) -> None:
        self.name, self.ranks = name, ranks

    def split(self, *_: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        times = np.arange(self.ranks.max() + 1)
        for past, future in TimeSeriesSplit(min(5, len(times) - 1)).split(times):
            yield np.isin(self.ranks, past), np.isin(self.ranks, future)

    def __repr__(self) -> str:
        return f"later rows, by {self.name!r}"
