"""CSV and TSV. Rows are converted one at a time, so memory goes to numbers and not to strings."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from .layout import find_layout, ragged
from .numbers import detect_decimal, parse
from .table import Table
from .text import Row, TextFile, detect_delimiter, head

_INDEX_NAME = re.compile(r"|Unnamed: 0(\.\d+)?")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.I)
_UNUSUAL = {".": re.compile(r"[^\d.eE+\- ]"), ",": re.compile(r"[^\d,eE+\- ]")}


@dataclass(frozen=True)
class TextOptions:
    """The user's answers, where a file is ambiguous. None means to find out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int = 0


def read_delimited(file: TextFile, options: TextOptions, delimiter: str | None) -> Table:
    file = replace(file, delimiter=delimiter or detect_delimiter(file))
    return read_rows(file.rows, options.header, options.decimal, file.delimiter)


def read_rows(
    read: Callable[[], Iterator[Row]],
    header: bool | None,
    decimal: str | None,
    delimiter: str = ",",
) -> Table:
    """The table in the rows that `read` yields. It is called once for each pass."""
    width, names, first_row = find_layout(head(read()), header)
    decimal = decimal or detect_decimal(islice(read(), first_row, None), delimiter)
    rows: list[np.ndarray] = []
    lines: list[int] = []
    text: dict[tuple[int, int], str] = {}
    wordy = {0}  # the first column often names the rows, so its spelling is always kept
    for line, cells in islice(read(), first_row, None):
        if len(cells) < width or any(cells[width:]):
            raise ragged(line, len(cells), width)
        values, spelled = _convert(cells[:width], decimal, wordy)
        text |= {(len(rows), j): cell for j, cell in spelled.items()}
        wordy |= {j for j in spelled if len(wordy) < 32}
        rows.append(values)
        lines.append(line)
    if not rows:
        raise ValueError("it has a header, but no rows of data.")
    last_name = text.get((len(rows) - 1, 0), "")
    if _SUMMARY.fullmatch(last_name):
        raise ValueError(f"line {lines[-1]} is a summary ({last_name!r}), not a sample. Remove it.")
    table = Table(np.stack(rows), names, text, row_place=lambda i: f"row {i + 1} (line {lines[i]})")
    return _without_margins(table)


def _convert(cells: list[str], decimal: str, wordy: set[int]) -> tuple[np.ndarray, dict[int, str]]:
    """The values of a row, and the spelling of each cell that needed a closer look.

    Outside the `wordy` columns a row is most often plain numbers, which convert in one call.
    """
    plain = cells.copy()
    for j in wordy:
        plain[j] = "0"
    closer = list(wordy)
    try:
        if _UNUSUAL[decimal].search(" ".join(plain)):
            raise ValueError
        values = np.array(plain if decimal == "." else [c.replace(",", ".") for c in plain], float)
    except ValueError:
        values, closer = np.empty(len(cells)), list(range(len(cells)))
    values[closer] = np.array([parse(cells[j], decimal) for j in closer], dtype=float)
    return values, {j: cells[j] for j in closer if cells[j] and (j == 0 or np.isnan(values[j]))}


def _without_margins(table: Table) -> Table:
    """Drop the blank, unnamed columns around a table, and set aside an index column."""
    written = {j for _, j in table.text}
    blank = [
        j
        for j in np.flatnonzero(np.isnan(table.values).all(0)).tolist()
        if j not in written and not (table.names and table.names[j])
    ]
    table = replace(table.set_aside(blank), aside=[], row_names=None)
    while table.names and _INDEX_NAME.fullmatch(table.names[0]):
        warnings.warn("Set aside the unnamed first column as the names of the rows.", stacklevel=2)
        table = table.set_aside([0])
    return table
