"""Where a text table begins, and whether its first row is a header."""

import re
import warnings
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .file import Row, usual_width
from .numbers import is_missing, is_text, parse_any

_SETTLE = "Settle it with --header or --no-header."
_RULE = re.compile(r"[-–—=_:+ |]+")
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[/%°µμ‰^²³].*|[-–—]+|[kMGcdmunp]?(m|g|s|[lL]|M|mol|V|A|W|J|N|Pa|Hz|Da|bar)"
    r"|[hKC]|(?i:sec|min|hrs?|hours?|days?|weeks?|months?|yrs?|years?|deg.*|pp[mb]|rpm|bpm|mmHg"
    r"|psi|dB|lbs?|in|ft|kcal|pH|IU|a\.?u\.?|counts?|units?|percent|ratio|score|[tc]pm|[rf]pkm|OD)"
)
_UNMEASURED = re.compile(
    r"[<>≤≥].*|#.*[!?]|n[. ]?[dqm]\.|n/?[dq]|b[dq]l|[bul]?lo[dq]|(not|below|above) .*|undet.*"
    r"|trace|missing|fail(ed|ure)?|err(or)?|invalid|over(flow)?|ovrflw|saturated",
    re.I,
)
_ANNOTATION = re.compile(
    r"(uniprot|olink|ensembl|assay|gene|protein|feature)[ _]?(id|name|symbol)|uniprot|accession"
    r"|description|label|question|panel",
    re.I,
)
"""The first cell of a row that gives further names of the columns."""
_DIGITS = re.compile(r"\d+")


class Layout(NamedTuple):
    width: int
    names: list[str] | None
    first_row: int
    """How many rows, blank ones apart, come before the data."""


def find_layout(head: list[Row], header: bool | None) -> Layout:
    """`header` is the user's answer, if there is one."""
    layout = _find_header(head, header)
    first_row = layout.first_row
    while layout.names and first_row + 1 < len(head):
        cells, *below = (cells for _, cells in head[first_row:])
        if _count_numbers([cell for cell in _above_numbers(cells, below[-1]) if cell != "1"]):
            break
        data = max(reversed(below), key=_count_numbers)  # the last may be a summary, or have gaps
        is_sample = _is_sample(cells, below, data)
        if _is_json(cells, data) or (_is_json(below[0], data) and not _count_numbers(cells)):
            kind = "descriptions of the columns"
        elif _is_units(cells, data) and not is_sample:
            kind = "units or a rule"
        elif _is_descriptions(cells, data, layout.names) and not is_sample:
            kind = "descriptions of the columns"
        else:
            break
        warnings.warn(f"Skipped line {head[first_row][0]}, as {kind}.", stacklevel=2)
        first_row += 1
    return layout._replace(first_row=first_row)


def _count_numbers(cells: list[str]) -> int:
    return sum(parse_any(cell) is not None for cell in cells)


def _above_numbers(cells: list[str], data: list[str]) -> list[str]:
    """The filled cells of a row, in the columns where a row of `data` has numbers."""
    pairs = zip(cells, data, strict=False)
    return [cell for cell, below in pairs if cell and parse_any(below) is not None]


def _is_json(cells: list[str], data: list[str]) -> bool:
    """Whether a row has a JSON object for each numeric column, as Qualtrics writes.

    In a table of text alone it must have one for every column, and the `data` must not.
    """
    above = _above_numbers(cells, data)
    if not _count_numbers(data) and not data[0].startswith("{"):
        above = cells
    return bool(above) and all(cell.startswith("{") and cell.endswith("}") for cell in above)


def _is_descriptions(cells: list[str], data: list[str], names: list[str]) -> bool:
    """Whether a row has a question or a label for each numeric column, under a header of names."""
    above = _above_numbers(cells, data)
    if len(above) < 2 or _count_numbers(cells) or len(set(names)) < len(names):
        return False
    if _ANNOTATION.fullmatch(cells[0]):
        return True
    phrases = {cell for cell in above if " " in cell or cell.endswith("?") or cell in names}
    return 2 * len(phrases) > len(above)


def _is_units(cells: list[str], data: list[str]) -> bool:
    """Whether a row has dashes or units, and no number, where a row of `data` has numbers."""
    if all(_RULE.fullmatch(cell) for cell in cells if cell):
        return True
    # 1 is the unit of a pure number.
    above = [cell for cell in _above_numbers(cells, data) if cell != "1"]
    if not any(map(is_text, above)) or any(parse_any(cell) is not None for cell in above):
        return bool(above) and all(map(_RULE.fullmatch, above))
    is_named = cells[0].lower().strip("#[]() ") in ("unit", "units")
    repeats = len(set(above)) <= len(above) / 2  # names would not
    return is_named or repeats or 2 * sum(bool(_UNIT.fullmatch(c)) for c in above) >= len(above)


def _is_sample(cells: list[str], below: list[list[str]], data: list[str]) -> bool:
    """Whether a row without numbers is a sample all the same, of which nothing was measured."""
    words = set(filter(is_text, _above_numbers(cells, data)))
    has_number = (row for row in below if any(parse_any(cell) is not None for cell in row))
    recurs = any(not words.isdisjoint(row) for row in has_number)
    name, others = _DIGITS.sub("0", cells[0]), {_DIGITS.sub("0", row[0]) for row in below}
    is_named_alike = is_text(cells[0]) and "0" in name and name in others
    # "+" and "-" are results, and no rule, in a column that has them further down and no number.
    has_sign = any(
        cell in ("+", "-")
        and parse_any(lower) is None
        and any(row[j : j + 1] == [cell] for row in below)
        for j, (cell, lower) in enumerate(zip(cells, data, strict=False))
    )
    return recurs or is_named_alike or has_sign or any(map(_UNMEASURED.fullmatch, words))


def _find_header(head: list[Row], header: bool | None) -> Layout:
    if not head:
        raise ValueError("it is empty.")
    width = usual_width(head)
    body = [cells for _, cells in head[len(head) // 2 :] if len(cells) == width]
    numeric = [j for j in range(width) if _is_numeric([cells[j] for cells in body])]
    head = _with_commented_header(head, width, numeric, header)
    start = 0 if header is False else _count_comments(head, width, numeric)
    while start + 1 < len(head) and _is_title(head[start][1], head[start + 1][1], width, numeric):
        start += 1
    if start:
        warnings.warn(f"Skipped the title above line {head[start][0]}.", stacklevel=2)
    line, cells = head[start]
    while len(cells) > width and not cells[-1]:
        cells = cells[:-1]
    if len(cells) == width - 1 and header is not False:
        could_be_names = header or not _is_data(cells, numeric)
        if could_be_names and not any(row[-1] for row in body):  # the rows end in a delimiter
            return Layout(width, [*cells, ""], start + 1)
        if could_be_names and _is_index([row[0] for row in body]):  # R gives row names no heading
            return Layout(width, ["", *cells], start + 1)
    if len(cells) != width:
        raise ragged(line, len(cells), width)
    if header is None:
        header = _is_header(line, cells, body, numeric)
    if not header:
        return Layout(width, None, start)
    return Layout(width, [cells[0].removeprefix("# "), *cells[1:]], start + 1)


def _count_comments(head: list[Row], width: int, numeric: list[int]) -> int:
    """How many first rows begin with "#" and stand above a header, however wide they are.

    Without a header below them, they may be the header themselves, or samples such as "#1".
    """
    count = len(list(takewhile(lambda row: row[1][0].startswith("#"), head)))
    if not count or count + 1 >= len(head):
        return 0
    cells, *below = (cells for _, cells in head[count:])
    data = max(below, key=_count_numbers)
    if len(cells) != width or 2 * sum(is_text(cells[j]) for j in numeric) <= len(numeric):
        return 0
    # A single such row may well be the header, above units or a sample without numbers.
    if count == 1 and (_is_units(cells, data) or _is_sample(cells, below, data)):
        return 0
    return 0 if count == 1 and _is_descriptions(cells, data, head[0][1]) else count


def _with_commented_header(
    head: list[Row], width: int, numeric: list[int], header: bool | None
) -> list[Row]:
    """`numpy.savetxt` puts "# " before the names, which between spaces is one cell more."""
    last = len(list(takewhile(lambda row: row[1][0].startswith("#"), head))) - 1
    if header is False or not 0 <= last < len(head) - 1:
        return head
    (line, (mark, *names)), following = head[last], head[last + 1][1]
    if mark != "#" or len(names) != width or not _is_data(following, numeric):
        return head
    warnings.warn(f"Read the comment on line {line} as the header.", stacklevel=2)
    return [*head[:last], (line, names), *head[last + 1 :]]


def ragged(line: int, found: int, width: int) -> ValueError:
    return ValueError(
        f"line {line} has {found} cell(s) where the other rows have {width}: the file is ragged or "
        "cut short. If not, see --delimiter and --skip-rows."
    )


def _is_numeric(cells: list[str]) -> bool:
    words = sum(map(is_text, cells))
    return len(cells) - words - sum(map(is_missing, cells)) > words


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has numbers, and text only where the data has text."""
    texts = {j for j, cell in enumerate(cells) if is_text(cell)}
    starts_like_data = 0 in texts or 0 in numeric
    return starts_like_data and len(texts) < len(cells) and texts.isdisjoint(numeric)


def _is_title(cells: list[str], following: list[str], width: int, numeric: list[int]) -> bool:
    filled = sum(map(bool, cells))
    if not any(map(is_text, cells)):
        return False
    if filled == 1 and cells[0] and width > 2:
        return True
    words_below = sum(is_text(following[j]) for j in numeric if j < len(following))
    more_text_follows = 2 * words_below > len(numeric) or 2 * len(following) < width
    is_partial = filled < width - 1 or len(cells) != width
    return is_partial and (more_text_follows or cells[0].startswith("#"))


def _is_header(line: int, cells: list[str], body: list[list[str]], numeric: list[int]) -> bool:
    words = [cells[j] for j in numeric if is_text(cells[j])]
    first = _numbers(cells, numeric)
    if not numeric or len(words) > np.isfinite(first).sum():
        return True
    if not cells[0] and all(row[0] for row in body) and _is_index([row[0] for row in body]):
        return True
    if words:
        raise ValueError(
            f"line {line} may be a header, or data with a bad cell, {words[0]!r}. {_SETTLE}"
        )
    rest = np.array([_numbers(row, numeric) for row in body])
    if _counts_up(first) and not any(map(_counts_up, rest)) and len(first) >= 4:
        warnings.warn(f"Line {line} counts the columns, and was read as a header.", stacklevel=2)
        return True
    if _stands_out(first, rest):
        raise ValueError(f"line {line} may be data, or a header of numbers. {_SETTLE}")
    return False


def _numbers(cells: list[str], columns: list[int]) -> np.ndarray:
    return np.array([parse_any(cells[j]) for j in columns], dtype=float)


def _is_index(cells: list[str]) -> bool:
    return all(is_text(cell) or cell.isdecimal() for cell in cells) and len(set(cells)) == len(
        cells
    )


def _counts_up(row: np.ndarray) -> bool:
    return row[0] in (0, 1) and bool((np.diff(row) == 1).all())


@np.errstate(invalid="ignore")
def _stands_out(first: np.ndarray, rest: np.ndarray) -> bool:
    """Whether a row of numbers looks like years, wavelengths or identifiers, beside the `rest`."""
    if len(first) < 2 or len(np.unique(first)) < len(first) or not np.isfinite(first).all():
        return False

    def is_ordered(row: np.ndarray) -> bool:
        return abs(np.sign(np.diff(row)).sum()) == len(row) - 1

    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    outside = (first < low - 2 * (high - low)) | (first > high + 2 * (high - low))
    return bool(
        (len(first) >= 8 and is_ordered(first) and not any(map(is_ordered, rest)))
        or ((first % 1 == 0).all() and (rest % 1 > 0).mean() > 0.95)
        or (len(rest) >= 5 and outside.mean() > 0.75)
    )
