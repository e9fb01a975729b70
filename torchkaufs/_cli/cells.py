"""The cells of a column that was set aside, as text and as numbers."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .._core.wording import listed
from .tables.cleaning.sentinels import is_sentinel
from .tables.table import Table
from .tables.text.numbers import is_missing, parse, parse_any

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
"""Soft hyphens, spaces without width and marks of direction, which come along with pasted text."""


def of_column(table: Table, flag: str, wanted: str, sentinels: Sequence[str]) -> list[str]:
    """Cells that look the same are the same. One that holds one of the `sentinels` is empty."""
    columns = [cells for name, cells in table.aside if name == table.aliases.get(wanted, wanted)]
    if len(columns) != 1:
        raise ValueError(f"{flag} {wanted!r} must name one column; it names {len(columns)}.")
    cells = [str(cell).strip(" ") for cell in columns[0]]
    sentinels = [as_seen(sentinel) for sentinel in sentinels]

    spellings = defaultdict(list)
    for cell in dict.fromkeys(cells):
        spellings[as_seen(cell)].append(cell)
    merged = [seen for seen, variants in spellings.items() if seen and len(variants) > 1]
    if merged:
        warnings.warn(
            f"In {wanted!r}, cells that differ only in spaces or unseen characters were read as "
            f"one: {listed(merged)}.",
            stacklevel=1,
        )
    read_as = {
        cell: "" if is_sentinel(seen, sentinels) else seen
        for seen, variants in spellings.items()
        for cell in variants
    }
    return [read_as[cell] for cell in cells]


def as_seen(cell: str) -> str:
    """With one kind of space, and one encoding of each accent."""
    visible = _INVISIBLE.sub("", unicodedata.normalize("NFC", cell))
    return " ".join(visible.split())


def as_label(cell: str) -> str:
    """1 and 1.0 are one label. Any other spelling may be a key, as 1.1 and 1.10 are two."""
    whole = re.fullmatch(r"(-?\d+)[.,]0*", cell)
    return whole[1] if whole else cell


def is_no_label(cell: str) -> bool:
    """Whether a cell is unknown even among words, where "none" and "-" are real labels."""
    from .._input.known.labels import NO_LABEL

    return cell in NO_LABEL


def numbers(table: Table, cells: list[str]) -> np.ndarray:
    """NaN for a cell that is none."""
    values = {cell: parse(cell, table.decimal) for cell in set(cells)}
    return np.array([parse_any(c) if values[c] is None else values[c] for c in cells], float)


def quantity(table: Table, flag: str, wanted: str, sentinels: Sequence[str]) -> np.ndarray:
    """A column of numbers, with NaN where it is missing."""
    cells = of_column(table, flag, wanted, sentinels)
    cells = [{"true": "1", "false": "0"}.get(cell.lower(), cell) for cell in cells]
    values = numbers(table, cells)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if not is_missing(cells[row]) and not is_no_label(cells[row]):
            raise ValueError(
                f"{flag} {wanted!r} has {cells[row]!r} at {table.row_place(row)}, which is not a "
                "number."
            )
    return values
