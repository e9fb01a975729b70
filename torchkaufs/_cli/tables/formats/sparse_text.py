"""Sparse matrices as text: Matrix Market, LibSVM, and the folders of 10x Genomics."""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..limits import check_declared
from ..table import Table
from ..text.file import TextFile, open_text
from .choosing import checked_matrix, choose
from .expression import tenx_table

_PACKED = r"(\.gz|\.bz2|\.xz)?"
_TENX_MATRIX = re.compile(rf"(.*)matrix\.mtx{_PACKED}")
_MARKET_VALUE = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)"
_LIBSVM_ROW = re.compile(r"([-+.,\deE]+(\s+|$))?((qid|\d+):[-+.\w]+(\s+|$))*")


def read_matrix_market(file: TextFile) -> Table:
    """With the files of 10x Genomics beside it, it is read with them."""
    rows, columns, entries, layout, field, _ = scipy.io.mminfo(_as_bytes(file.lines()))
    check_declared((rows, columns), entries if layout == "coordinate" else None)
    matrix = checked_matrix(scipy.io.mmread(_as_bytes(_checked_lines(file, layout, field))))
    matrix = scipy.sparse.csr_array(matrix) if scipy.sparse.issparse(matrix) else matrix
    values = matrix.data if scipy.sparse.issparse(matrix) else matrix
    if "integer" in field and (np.abs(values) < 2**53).all() and not (values % 1).any():
        matrix = matrix.astype(np.int64)
    features, barcodes = _beside(file.path, "(features|genes)"), _beside(file.path, "barcodes")
    if not (features and barcodes):
        return Table(matrix)
    genes, cells = (
        [c for _, c in open_text(p, None, "\t", 0).rows()] for p in (features, barcodes)
    )
    if matrix.shape != (len(genes), len(cells)):
        raise ValueError(
            f"the matrix is {rows} × {columns}, but {features.name} has {len(genes)} rows and "
            f"{barcodes.name} has {len(cells)}."
        )
    names = [gene[min(1, len(gene) - 1)] for gene in genes]
    kinds = [gene[2] for gene in genes if len(gene) > 2]
    return tenx_table(matrix, names, [cell[0] for cell in cells], kinds)


def _checked_lines(file: TextFile, layout: str, field: str) -> Iterator[str]:
    """SciPy cuts a value at the first character that it does not expect, and says nothing.

    Integers are read as reals, since R writes 100000 as 1e+05.
    """
    n_values = {"pattern": 0, "complex": 2}.get(field, 1)
    cells = [r"\d+"] * 2 * (layout == "coordinate") + [_MARKET_VALUE] * n_values
    entry, is_body = re.compile(r"\s+".join(cells), re.I | re.A), False
    for number, line in enumerate(map(str.strip, file.lines()), 1):
        if not is_body:
            is_body = line[:1] not in "%"  # the line of sizes is the last of the head
            yield re.sub(r"(?i)\b(unsigned-)?integer\b", "real", line)
        elif entry.fullmatch(line):
            yield line.lower().replace("d", "e").replace("+", "")
        elif line and not line.startswith("%"):
            raise ValueError(
                f"line {number}, {line[:60]!r}, is not a valid entry of its {field} matrix."
            )


def read_tenx_folder(folder: Path, wanted: str | None) -> Table:
    """Archives put the files of several runs in one folder, each with a prefix."""
    matches = filter(None, (_TENX_MATRIX.fullmatch(path.name) for path in sorted(folder.iterdir())))
    runs = {match[1].rstrip("._-") or "matrix": folder / match[0] for match in matches}
    if not runs:
        raise ValueError(
            "it is a folder, with no .parquet files and no matrix.mtx of 10x Genomics."
        )
    table = read_matrix_market(open_text(runs[choose(runs, wanted)], None, "\t", 0))
    if not table.why_transposed:
        warnings.warn("The folder lacks features.tsv or barcodes.tsv.", stacklevel=2)
    return replace(table, why_transposed="10x Genomics puts cells in columns")


def _beside(matrix: Path, stem: str) -> Path | None:
    if not (match := _TENX_MATRIX.fullmatch(matrix.name)):
        return None
    pattern = re.compile(rf"{re.escape(match[1])}{stem}\.tsv{_PACKED}")
    return next((p for p in sorted(matrix.parent.iterdir()) if pattern.fullmatch(p.name)), None)


def is_libsvm(lines: list[str]) -> bool:
    rows = [line.partition("#")[0].strip() for line in lines]
    return any(":" in row for row in rows) and all(map(_LIBSVM_ROW.fullmatch, rows))


def read_libsvm(file: TextFile) -> Table:
    from sklearn.datasets import load_svmlight_file

    comments = takewhile(lambda line: line.lstrip()[:1] in "#", file.lines())
    told = re.search(r"\b(zero|0|one|1)[- ](based|indexed)", "".join(comments), re.I)
    from_zero = not told or told[1].lower() in ("zero", "0")
    content = _as_bytes(file.lines())
    matrix, labels = load_svmlight_file(content, multilabel=True, zero_based=from_zero)
    if not told and matrix.indices.all():
        warnings.warn(
            "No index is 0, so the indices were assumed to be one-based. If they count from 0, "
            "begin the file with the line '# zero-based'.",
            stacklevel=2,
        )
        matrix = checked_matrix(matrix)[:, 1:]
    spelled = [",".join(f"{label:.15g}" for label in row) for row in labels]
    return Table(checked_matrix(matrix), aside=[("label", spelled)])


def _as_bytes(lines: Iterator[str]) -> Any:
    return io.BufferedReader(_Recoded(lines), 2**16)


class _Recoded(io.RawIOBase):
    """Lines in any encoding and with any line ends, as the bytes that these libraries take."""

    def __init__(self, lines: Iterator[str]) -> None:
        self.lines, self.left = lines, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self.left:
            some = [line.strip() for line in islice(self.lines, 4096)]
            self.left = memoryview("".join(f"{line}\n" for line in some).encode())
        size = min(len(buffer), len(self.left))
        buffer[:size], self.left = self.left[:size], self.left[size:]
        return size
