"""Excel workbooks. A sheet becomes the rows of its CSV export, and is then read as one."""

import re
import warnings
from collections.abc import Container, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ...._core.extras import import_extra
from ...._core.wording import listed
from .. import limits
from ..table import SheetCell, Table
from ..text.numbers import detect_decimal
from ..text.rows import TextOptions, read_rows
from .choosing import choose


def read_workbook(path: Path, wanted: str | None, options: TextOptions) -> Table:
    openpyxl = import_extra("openpyxl", "excel", "Reading a workbook")
    limits.check_archive(path, limits.WORKBOOK_LIMIT)
    with (
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),  # they are about styles
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets if any(_filled(sheet, 0))}
        if not sheets:
            raise ValueError("it is empty.")
        shown = {name: sheet for name, sheet in sheets.items() if sheet.sheet_state == "visible"}
        if wanted is None and not shown:
            raise ValueError(f"only hidden sheets have cells. --matrix takes: {listed(sheets)}.")
        sheets = shown if wanted is None else sheets
        tables = [name for name, sheet in sheets.items() if _has_numbers(sheet)]
        name = choose(sheets, wanted, tables if len(tables) == 1 else ())
        rows = list(_filled(sheets[name], options.skip_rows))
    texts = ((line, [c.strip() for c in cells if isinstance(c, str)]) for line, cells in rows)
    decimal = options.decimal or detect_decimal(texts, ",")
    width = max((len(cells) for _, cells in rows), default=0)
    spelled = [
        (line, [_spell(cell, decimal) for cell in cells] + [""] * (width - len(cells)))
        for line, cells in rows
    ]

    def with_types(wanted: Container[int]) -> Iterator[list[str]]:
        for (line, texts), (_, values) in zip(spelled, rows, strict=True):
            if line in wanted:
                yield [SheetCell.of(text, value) for text, value in zip_longest(texts, values)]

    return read_rows(spelled.__iter__, replace(options, decimal=decimal), with_types)


def _filled(sheet: Any, skip: int) -> Iterator[tuple[int, list[Any]]]:
    """Each row that is not blank, up to its last filled cell."""
    sheet.reset_dimensions()  # some programs state them wrongly
    width = count = 0
    for line, row in enumerate(sheet.iter_rows(min_row=skip + 1, values_only=True), skip + 1):
        used = [j for j, cell in enumerate(row) if cell is not None and str(cell).strip()]
        if used:
            width, count = max(width, used[-1] + 1), count + 1
            limits.check_size(8 * width * count, limits.WORKBOOK_LIMIT)
            yield line, list(row[: used[-1] + 1])


def _has_numbers(sheet: Any) -> bool:
    """A sheet of notes has none. Numbers may be stored as text."""
    cells = (cell for _, row in _filled(sheet, 0) for cell in row)
    return any(re.fullmatch(r"[-+]?[.,]?\d[\d.,eE+-]*", str(cell).strip()) for cell in cells)


def _spell(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return "" if cell is None else str(cell).strip()
