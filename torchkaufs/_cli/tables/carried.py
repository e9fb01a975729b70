"""The type in which a carried column is written: its own, wherever that loses nothing."""

import datetime
import re
from decimal import Decimal
from typing import Any

from .table import SheetCell

_NO_VALUE = ("", "NA", "NaN", "nan")
_INTEGER = re.compile(r"0|-?[1-9]\d*")
_FRACTION = re.compile(r"-?(0|[1-9]\d*)\.(?P<decimals>\d+)(e[+-]\d\d+)?")
_SHEET_DIGITS = 15
"""Excel keeps so many digits of a number."""
_FIRST_SHEET_DAY = datetime.datetime(1900, 3, 1)
"""Excel has no dates before 1900, and takes that for a leap year."""


def typed(cells: list[Any], decimal: str) -> Any:
    """An array or a list for a format whose columns have one type. None is a missing value."""
    array = getattr(cells, "array", None)
    if array is not None:
        return list(map(str, cells)) if str(getattr(array, "dtype", "")) == "object" else array
    texts = list(map(str, cells))
    if not _are_from_sheet(cells):
        return _numbers(texts, decimal) or texts

    values = [None if cell in _NO_VALUE else getattr(cell, "value", cell) for cell in cells]
    types = {type(value) for value in values if value is not None}
    if types and types <= {int, float}:
        return _numbers(texts, decimal) or texts
    return values if len(types) == 1 and types != {str} else texts


def for_sheet(cells: list[Any], decimal: str) -> list[Any]:
    """The values for a workbook, in which each cell has a type of its own."""
    if _are_from_sheet(cells):
        values = [cell.value if isinstance(cell, SheetCell) else cell for cell in cells]
        return [_day_if_midnight(value) for value in values]
    column = typed(cells, decimal)
    try:
        values = column.to_pylist() if hasattr(column, "to_pylist") else list(column)
    except ValueError:  # Python has no nanoseconds
        return list(map(str, cells))
    pairs = zip(values, cells, strict=True)
    values = [_plain(value, cell) if str(cell) else None for value, cell in pairs]
    return values if all(map(_fits_in_sheet, values)) else list(map(str, cells))


def _are_from_sheet(cells: list[Any]) -> bool:
    return any(isinstance(cell, SheetCell) for cell in cells)


def _day_if_midnight(value: Any) -> Any:
    """openpyxl reads a date as a time, and would then show it with its hours."""
    is_midnight = isinstance(value, datetime.datetime) and value.time() == datetime.time()
    return value.date() if is_midnight else value


def _numbers(texts: list[str], decimal: str) -> list[Any] | None:
    """The cells as integers or floats, or None if the spelling of any tells more than its value.

    That of 007, 1E4 or 1.10 may, since these can be keys.
    """
    if decimal == "," and any("." in text for text in texts):
        return None
    cells = [None if text in _NO_VALUE else text.replace(decimal, ".") for text in texts]
    known = {cell for cell in cells if cell is not None}
    if not known:
        return None
    if all(map(_INTEGER.fullmatch, known)):
        fits = all(len(cell) <= 20 and abs(int(cell)) < 2**63 for cell in known)
        return [None if cell is None else int(cell) for cell in cells] if fits else None
    if not (all(map(_is_shortest_float, known)) or _have_fixed_decimals(known)):
        return None
    return [None if cell is None else float(cell) for cell in cells]


def _is_shortest_float(cell: str) -> bool:
    try:
        shortest = repr(float(cell))
    except ValueError:
        return False
    return cell in (shortest, shortest.removesuffix(".0"))


def _have_fixed_decimals(cells: set[str]) -> bool:
    """Whether these are floats in one format, such as 1.250 and 3.125, whose zeros only pad."""
    matches = [_FRACTION.fullmatch(cell) for cell in cells]
    decimals = [match["decimals"] for match in matches if match]
    if not all(matches) or len(set(map(len, decimals))) > 1:
        return False
    if all(digits.endswith("0") for digits in decimals):
        return False
    form = f".{len(decimals[0])}"
    return all(format(float(cell), form + ("e" if "e" in cell else "f")) == cell for cell in cells)


def _plain(value: Any, cell: str) -> Any:
    """As one of Python's own types. A float32 gets the digits with which it prints."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and _is_shortest_float(cell):
        return float(cell)
    if isinstance(value, Decimal) and len(value.as_tuple().digits) <= _SHEET_DIGITS:
        return float(value)
    return value


def _fits_in_sheet(value: Any) -> bool:
    if isinstance(value, datetime.datetime):
        is_exact = not value.microsecond % 1000 and not getattr(value, "nanosecond", 0)
        return value.tzinfo is None and is_exact and value >= _FIRST_SHEET_DAY
    if isinstance(value, datetime.date):
        return value >= _FIRST_SHEET_DAY.date()
    if isinstance(value, int):
        return abs(value) < 10**_SHEET_DIGITS
    if isinstance(value, float):
        return abs(value) < float("inf")
    return value is None or isinstance(value, str)
