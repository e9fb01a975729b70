"""Numbers as people write them."""

import re
from collections.abc import Iterable
from functools import lru_cache

_MISSING = {"", "na", "n/a", "nan", "-nan", "#n/a", "<na>", "null", "none", "?", "-", "--", "."}
_MISSING |= {"#null!"}  # SPSS writes it into workbooks
MISSING_SPELLINGS = sorted(
    {"NaN", *(case(word) for word in _MISSING for case in (str, str.upper, str.title))}
)
_FORMULA = re.compile(r"'*([\t\r]|\s*[=+@-]+[^=+@-])")
_DATE_OR_TIME = re.compile(r"\d{1,4}([./-])\d{1,2}\1\d{1,4}\b.*|\d+([:/_-]\d+)+.*")
_DECORATED = re.compile(r"[^\w#]*\d[\d.,'’\s]*([eEdD][+-]?\d+)?\W*|[+-]?\d+([.,]\d+)? [^\W\d]{1,3}")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other}'’\s]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = re.compile(r"-?\d+\.?\d*")
_TO_ASCII = str.maketrans("\u2212\uff0d\uff0b\uff0e", "--+.")  # a true minus, and full-width marks
_GROUPING = {".": re.compile(r"[,'’\s]"), ",": re.compile(r"[.'’\s]")}


def parse(cell: str, decimal: str) -> float | None:
    """The number in a stripped cell, with or without thousands separators; otherwise None."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = cell if cell.isascii() else cell.translate(_TO_ASCII)
    if _NUMBER[decimal].fullmatch(cell):
        return float(_GROUPING[decimal].sub("", cell).replace(",", "."))
    return float(cell) if re.fullmatch(r"[+-]?inf(inity)?", cell, re.I) else None


def parse_any(cell: str) -> float | None:
    """The number under either decimal mark."""
    value = parse(cell, ".")
    return parse(cell, ",") if value is None else value


def escaped(cell: str) -> str:
    """An apostrophe in front stops a spreadsheet from running a cell as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and parse_any(cell.strip()) is None else cell


def unescaped(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and escaped(cell[1:]) == cell else cell


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


@lru_cache(2**12)
def is_text(cell: str) -> bool:
    return not _PLAIN.fullmatch(cell) and not is_missing(cell) and parse_any(cell) is None


def resembles_number(cell: str) -> bool:
    return bool(_DECORATED.fullmatch(cell)) and not _DATE_OR_TIME.fullmatch(cell)


def detect_decimal(rows: Iterable[tuple[int, list[str]]], delimiter: str) -> str:
    """The decimal mark, from the first cell that reads only one way."""
    doubt = None
    for line, cells in rows:
        clear = []
        for cell in (cell for cell in cells if "." in cell or "," in cell):
            marks = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(marks) == 1:
                clear += marks
                if delimiter == ";" or marks == ["."]:  # a carried column may keep its commas
                    return marks[0]
            # 1.234 raises doubt only beside semicolons, the mark of a decimal-comma spreadsheet.
            if marks and not doubt and ("," in cell or delimiter == ";"):
                doubt = line, cell
        if clear:
            return clear[0]
    if doubt:
        raise ValueError(
            f"{doubt[1]!r} on line {doubt[0]} may have a decimal mark or a thousands separator. "
            "Settle it with --decimal . or --decimal ,"
        )
    return "."
