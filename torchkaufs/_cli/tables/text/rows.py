"""From rows of cells to a table. Rows are converted in turn, so memory goes to numbers."""

import re
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..table import Cells, Table
from .file import Row, head
from .layout import Layout, find_layout, ragged
from .numbers import detect_decimal, parse, parse_any, unescaped

_INDEX_NAME = re.compile(r"|Unnamed: 0(\.\d+)?")
_UNUSUAL = {".": re.compile(r"[^\d.eE+\- ]"), ",": re.compile(r"[^\d,eE+\- ]")}

Reread = Callable[[Container[int]], Iterator[list[str]]]
"""From the numbers of some lines to their cells."""


@dataclass(frozen=True)
class TextOptions:
    """The user's answers, where a file is ambiguous. None means to find out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    missing: tuple[str, ...] = ()
    """The user's own marks for a missing cell."""
    names: frozenset[str] = frozenset()
    """A first row that has them all is a header, even if they are numbers."""

    @property
    def missing_words(self) -> frozenset[str]:
        """Marks that are numbers are compared by value, once the table has been read."""
        return frozenset(sentinel for sentinel in self.missing if parse_any(sentinel) is None)


class Rules(NamedTuple):
    width: int
    decimal: str
    missing: frozenset[str]


class Part(NamedTuple):
    """Some consecutive rows."""

    values: np.ndarray
    text: dict[tuple[int, int], str]
    lines: list[int]


def read_rows(
    read: Callable[[], Iterator[Row]], options: TextOptions, reread: Reread | None = None
) -> Table:
    """The table in the rows that `read` yields. It is called once for each pass.

    The columns that are set aside come from `reread`, if there is one.
    """
    (width, names, first_row), _ = layout_of(read(), options)
    decimal = options.decimal or detect_decimal(islice(read(), first_row, None), ",")
    rules = Rules(width, decimal, options.missing_words)

    def lines(wanted: Container[int]) -> Iterator[list[str]]:
        return (cells for line, cells in read() if line in wanted)

    part = convert_rows(islice(read(), first_row, None), rules)
    return assemble([part], names, reread or lines, decimal)


def layout_of(rows: Iterator[Row], options: TextOptions) -> tuple[Layout, list[Row]]:
    """The layout, and the first rows, from which it was told."""
    marks, first = options.missing_words, head(rows)
    masked = [(n, ["NA" if cell in marks else cell for cell in cells]) for n, cells in first]
    is_named = first and options.names and options.names <= {*map(unescaped, first[0][1])}
    header = True if is_named and options.header is None else options.header
    return find_layout(masked, header), masked


def convert_rows(rows: Iterable[Row], rules: Rules) -> Part:
    converted: list[np.ndarray] = []
    text: dict[tuple[int, int], str] = {}
    lines: list[int] = []
    for line, cells in rows:
        if len(cells) < rules.width or any(cells[rules.width :]):
            raise ragged(line, len(cells), rules.width)
        values, spelled = _convert(cells[: rules.width], rules)
        text |= {(len(lines), j): cell for j, cell in spelled.items()}
        converted.append(values)
        lines.append(line)
    return Part(np.reshape(converted, (-1, rules.width)), text, lines)


def _convert(cells: list[str], rules: Rules) -> tuple[np.ndarray, dict[int, str]]:
    """The values of a row, and the spellings to keep. The plain numbers convert in one call."""
    unusual, closer = _UNUSUAL[rules.decimal].search, [0]
    if not all(cells) or unusual(" ".join(cells[1:])):
        closer = [j for j, cell in enumerate(cells) if not j or not cell or unusual(cell)]
    plain = [cell.replace(",", ".") for cell in cells] if rules.decimal == "," else cells.copy()
    for j in closer:
        plain[j] = "0"
    try:
        values = np.array(plain, float)
    except ValueError:
        values, closer = np.empty(len(cells)), list(range(len(cells)))
    read = [convert_cell(cells[j], j, rules) for j in closer]
    values[closer] = [value for value, _ in read]
    return values, {j: word for j, (_, word) in zip(closer, read, strict=True) if word}


def convert_cell(cell: str, column: int, rules: Rules) -> tuple[float, str]:
    """Its value, and its spelling if that matters: the first column often names the rows."""
    if cell in rules.missing:
        return np.nan, "NA"
    value = parse(cell, rules.decimal)
    return (np.nan, cell) if value is None else (value, "" if column else cell)


def assemble(
    parts: Iterable[Part],
    names: list[str] | None,
    reread: Reread,
    decimal: str,
) -> Table:
    """`reread` yields the cells of some lines, for the few columns that are set aside."""
    blocks: list[np.ndarray] = []
    text: dict[tuple[int, int], str] = {}
    lines: list[int] = []
    for part in parts:
        blocks.append(part.values)
        text |= {(i + len(lines), j): cell for (i, j), cell in part.text.items()}
        lines += part.lines
    if not lines:
        raise ValueError("it has a header, but no rows of data.")
    values = np.vstack(blocks) if blocks[1:] else blocks[0]

    def source(rows: Sequence[int], columns: Sequence[int]) -> Cells:
        found = ([cells[j] for j in columns] for cells in reread({lines[i] for i in rows}))
        return [list(map(unescaped, cells)) for cells in zip(*found, strict=True)]

    def place(row: int) -> str:
        return f"row {row + 1} (line {lines[row]})"

    names = names and list(map(unescaped, names))
    return _without_margins(
        Table(values, names, text, row_place=place, source=source, decimal=decimal)
    )


def _without_margins(table: Table) -> Table:
    """Drop the blank, unnamed columns around a table, and set aside an index column."""
    empty = np.flatnonzero(np.isnan(table.values).all(0)).tolist()
    empty = [j for j in empty if not (table.names and table.names[j]) and (0, j) not in table.text]
    cells = table.original(range(len(table.values)), empty) if empty else []
    blank = [j for j, column in zip(empty, cells, strict=True) if not "".join(column).strip()]
    table = replace(table.set_aside(blank), aside=[], row_names=None)
    while table.names and _INDEX_NAME.fullmatch(table.names[0]):
        warnings.warn("Set aside the unnamed first column as the names of the rows.", stacklevel=2)
        table = table.set_aside([0])
    return table
