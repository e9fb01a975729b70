"""The columns that were set aside, read as labels, confounders, groups, times or weights."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.wording import listed
from . import cells as reading
from . import events
from .tables.table import Table
from .tables.text.numbers import is_missing, parse

_MOST_CODES = 20
"""A column with more distinct numbers is a quantity, unless they count from 0 or 1."""
_NO_LABEL = ("", "NA", "nan", "NaN")
"""Where no cell may be missing, any other word is a label."""


def _canonical(cells: list[str], numbers: np.ndarray) -> list[str]:
    """1 and 1.0 are one label. Other keys keep their digits, since 1.1 and 1.10 may be two."""
    is_plain = (np.abs(numbers) < 2**53) | np.array([is_missing(cell) for cell in cells])
    if not is_plain.all():
        return cells
    pairs = zip(cells, numbers.tolist(), strict=True)
    return [repr(x).removesuffix(".0") if x % 1 == 0 else cell for cell, x in pairs]


def complete(table: Table, flag: str, wanted: str, sentinels: Sequence[str]) -> list[str]:
    """Labels, of which none is missing."""
    cells = _complete_cells(table, flag, wanted, sentinels)
    return _canonical(cells, reading.numbers(table, cells))


def _complete_cells(table: Table, flag: str, wanted: str, sentinels: Sequence[str]) -> list[str]:
    cells = reading.of_column(table, flag, wanted, sentinels)
    for row in (row for row, cell in enumerate(cells) if cell in _NO_LABEL):
        raise ValueError(f"The value of {wanted!r} at {table.row_place(row)} is missing.")
    return cells


def _note_unknown(wanted: str, cells: list[str], is_unknown: np.ndarray) -> None:
    """Name the words that were not taken for values. An empty cell needs no note."""
    words = [cell for cell, unknown in zip(cells, is_unknown, strict=True) if unknown and cell]
    if words:
        warnings.warn(
            f"{wanted!r} holds {listed(sorted(set(words)))} in {len(words)} row(s), which were "
            "read as unknown. If that is a real value, rename it.",
            stacklevel=1,
        )


def target(table: Table, flag: str, wanted: str, sentinels: Sequence[str], kind: str | None) -> Any:
    """The library's reading of it, which then holds for every fit and score of the run."""
    from .._input.known.target import Target
    from .notes import in_terms_of

    cells = reading.of_column(table, flag, wanted, sentinels)
    numbers = reading.numbers(table, cells)
    distinct = np.unique(numbers[~np.isnan(numbers)])
    words = {cell for cell, number in zip(cells, numbers, strict=True) if np.isnan(number)}
    text = {word for word in words if not is_missing(word) and not reading.is_no_label(word)}
    if text and kind != "classes" and (kind or len(distinct) > max(_MOST_CODES, len(words))):
        place = table.row_place(cells.index(min(text)))
        raise ValueError(
            f"{flag} {wanted!r} holds numbers, and {min(text)!r} at {place}. Correct it, list it "
            "under --missing-values, or pass --target-kind classes."
        )
    is_whole = np.array_equal(distinct, distinct.round())
    are_keys = is_whole and kind != "numbers" and np.abs(distinct).max(initial=0) >= 2**53
    are_keys = are_keys and len(set(cells)) <= max(_MOST_CODES, len(cells) / 2)
    are_keys = are_keys or (kind == "classes" and not is_whole)  # 1.1 and 1.10 may be two
    is_unknown = np.isnan(numbers)
    if text or are_keys:
        is_unknown = np.array([reading.is_no_label(cell) for cell in cells])
        values = np.where(is_unknown, np.array(None), np.array(cells, dtype=object))
    elif is_whole and len(distinct) <= _MOST_CODES and np.isfinite(distinct).all():
        values = np.array([int(x) if x == x else None for x in numbers], dtype=object)
    else:
        values = numbers
    _note_unknown(wanted, cells, is_unknown)
    with in_terms_of(table):
        y = Target.of({wanted: values}, kind)
    if not kind and is_whole and y.kind == "numbers":
        warnings.warn(
            f"{wanted!r} has {len(distinct)} distinct whole numbers, and was read as numbers. "
            "Pass --target-kind classes if that is wrong, or --target-kind numbers to confirm it.",
            stacklevel=1,
        )
    return y


def labels(table: Table, args: Namespace) -> Any:
    """What --target or --labels names, if either is given."""
    if args.labels and args.target and args.labels != args.target:
        raise ValueError(
            "--target is used for scoring too, so it cannot be combined with --labels. Leave "
            "--labels out, and --drop its column if that is not a feature."
        )
    flag, name = ("--target", args.target) if args.target else ("--labels", args.labels)
    if not name:
        for option in (
            o for o in ("target_kind", "event", "scoring", "positive") if getattr(args, o)
        ):
            raise ValueError(f"--{option.replace('_', '-')} needs --target or --labels.")
        return None
    if args.event:
        return events.survival_target(table, flag, name, args)
    y = target(table, flag, name, args.missing_values, args.target_kind)
    if not args.target_kind:
        events.note_unused_flag(table, name)
    return y


def splitting(table: Table, args: Namespace) -> dict[str, Any]:
    """The arguments `groups`, `cv`, `scoring` and `pos_label`."""
    from .times import LookingBack, ranks

    groups = complete(table, "--groups", args.groups, args.missing_values) if args.groups else None
    cv = None
    if args.time:
        cells = _complete_cells(table, "--time", args.time, args.missing_values)
        cv = LookingBack(args.time, ranks(args.time, cells, reading.numbers(table, cells)))
    return {"groups": groups, "cv": cv, "scoring": args.scoring, "pos_label": args.positive}


def weights(table: Table, args: Namespace) -> np.ndarray | None:
    if not args.weights:
        return None
    values = reading.quantity(table, "--weights", args.weights, args.missing_values)
    for row in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
        raise ValueError(
            f"The weight at {table.row_place(row)} is missing, negative or infinite. Each weight "
            "must be a finite number of at least 0."
        )
    return values


def confounders(table: Table, names: Sequence[str], sentinels: Sequence[str]) -> dict[str, Any]:
    """The argument of `fit`, if there are any."""
    columns = {name: _confounder(table, name, sentinels) for name in names}
    return {"confounders": columns} if columns else {}


def _confounder(table: Table, name: str, sentinels: Sequence[str]) -> np.ndarray:
    """Integers or floats if the cells are numbers, and otherwise the text."""
    cells = complete(table, "--confounders", name, sentinels)
    numbers = np.array([parse(cell, ".") for cell in cells], float)
    words = [cell for cell, number in zip(cells, numbers, strict=True) if np.isnan(number)]
    if not words and all(cell.lstrip("-").isdecimal() and len(cell) < 19 for cell in cells):
        return np.array(list(map(int, cells)))
    if not words:
        return numbers
    if all(map(is_missing, words)) and len(words) < len(cells):
        raise ValueError(
            f"The confounder {name!r} has a missing value, {words[0]!r}. Fill it in, or remove "
            "its row."
        )
    return np.array(cells)
