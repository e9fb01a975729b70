"""From the bytes of a text file to rows of cells: compression, encoding and delimiter."""

import codecs
import csv
import gzip
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, cast

from .numbers import parse_any

TEXT_LIMIT = 4 * 2**30
"""The most bytes in a text table, after decompression."""

Row = tuple[int, list[str]]
"""A line number and its cells."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DELIMITERS = "\t;|,"


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    delimiter: str
    skip: int

    def rows(self) -> Iterator[Row]:
        """Every row that is not blank, with its cells stripped."""
        with io.TextIOWrapper(_open(self.path), self.encoding, newline="") as file:
            lines = (self._clean(number, line) for number, line in enumerate(file))
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
            try:
                for cells in reader:
                    cells = [cell.strip() for cell in cells]
                    if any(cells):
                        yield reader.line_num, cells
            except csv.Error as error:
                raise ValueError(
                    f"line {reader.line_num} is cut short or has a stray quote ({error})."
                ) from None

    def _clean(self, number: int, line: str) -> str:
        if "\0" in line:
            raise ValueError(f"line {number + 1} is not text. If it should be, try --encoding.")
        line = line.lstrip("\ufeff").rstrip("\x1a")
        if number < self.skip or (number == 0 and re.match(r'"?sep=.\W*$', line)):  # Excel's hint
            return "\n"
        if '"' in line:
            line = re.sub(rf'" +(?={re.escape(self.delimiter)}|\r|\n|$)', '"', line)
        return line.strip(" \r\n") + "\n" if self.delimiter == " " else line

    def head(self) -> list[Row]:
        """Enough of the first rows to learn the layout from."""
        rows, cells = [], 0
        for row in self.rows():
            rows.append(row)
            cells += len(row[1])
            if len(rows) >= 200 or (len(rows) >= 12 and cells > 50_000):
                break
        return rows


def open_text(path: Path, encoding: str | None, delimiter: str | None, skip: int) -> TextFile:
    file = TextFile(path, _checked_encoding(path, encoding), delimiter or ",", skip)
    if delimiter:
        return file
    best = max((replace(file, delimiter=mark) for mark in _DELIMITERS), key=_numeric_share)
    if _numeric_share(best):
        return best
    spaced = replace(file, delimiter=" ")
    return spaced if _numeric_share(spaced) else file


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells; of equally common ones, the last."""
    return Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]


def _numeric_share(file: TextFile) -> float:
    """The share of cells that a delimiter turns into numbers; 0 if it splits nothing."""
    try:
        rows = file.head()
    except ValueError:
        return 0.0
    if not rows or usual_width(rows) < 2:
        return 0.0
    cells = [cell for _, cells in rows for cell in cells[:100] if cell]
    return sum(parse_any(cell) is not None for cell in cells) / max(1, len(cells))


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if is_gzip else path.open("rb")


def _checked_encoding(path: Path, wanted: str | None) -> str:
    with _open(path) as file:
        start = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    even, odd = start[::2].count(0), start[1::2].count(0)
    if not marked and abs(even - odd) > len(start) / 4:  # digits in UTF-16 are half zero bytes
        marked = "utf-16-le" if odd > even else "utf-16-be"
    known = wanted or marked
    for encoding in [known] if known else ["utf-8", "cp1252", "latin-1"]:
        if _decodes(path, encoding):
            if not known and encoding != "utf-8" and 0 not in start:
                warnings.warn(
                    f"The file is not UTF-8, and was read as {encoding}. "
                    "If names look wrong, give its code page with --encoding.",
                    stacklevel=2,
                )
            return encoding
    raise ValueError(f"it is not valid {known} text. It is cut short, or needs --encoding.")


def _decodes(path: Path, encoding: str) -> bool:
    """Whether the whole file is in `encoding`. Also the check of its decompressed size."""
    decoder, size = codecs.getincrementaldecoder(encoding)(), 0
    try:
        with _open(path) as file:
            while chunk := file.read(2**24):
                check_size(size := size + len(chunk), TEXT_LIMIT)
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(
            f"it is larger than the limit of {limit / 2**30:,.0f} GiB for its format. "
            "Save the matrix as .npy, which is read in blocks."
        )
