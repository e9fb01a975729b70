"""Sparse matrices as text: Matrix Market, LibSVM, and the folders of 10x Genomics."""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import scipy.io
import scipy.sparse

from .choosing import checked_matrix, choose
from .expression import tenx_table
from .limits import check_declared
from .table import Table
from .text import TextFile, open_text

_PACKED = r"(\.gz|\.bz2|\.xz)?"
_TENX_MATRIX = re.compile(rf"(.*)matrix\.mtx{_PACKED}")
_LIBSVM_ROW = re.compile(r"([-+.,\deE]+(\s+|$))?((qid|\d+):[-+.\w]+(\s+|$))*")


def read_matrix_market(file: TextFile) -> Table:
    """With the files of 10x Genomics beside it, it is read with them."""
    rows, columns, entries, layout, *_ = scipy.io.mminfo(_as_bytes(file))
    check_declared((rows, columns), entries if layout == "coordinate" else None)
    matrix = checked_matrix(scipy.io.mmread(_as_bytes(file)))
    matrix = scipy.sparse.csr_array(matrix) if scipy.sparse.issparse(matrix) else matrix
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


def read_tenx_folder(folder: Path, wanted: str | None) -> Table:
    """Archives put the files of several runs in one folder, each with a prefix."""
    matches = filter(None, (_TENX_MATRIX.fullmatch(path.name) for path in sorted(folder.iterdir())))
    runs = {match[1].rstrip("._-") or "matrix": folder / match[0] for match in matches}
    if not runs:
        raise ValueError("it is a folder, and not one of 10x Genomics, which has a matrix.mtx.")
    table = read_matrix_market(open_text(runs[choose(runs, wanted)], None, "\t", 0))
    if not table.turned:
        warnings.warn("The folder lacks features.tsv or barcodes.tsv.", stacklevel=2)
    return replace(table, turned="10x Genomics puts cells in columns")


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

    matrix, labels = load_svmlight_file(_as_bytes(file), multilabel=True)
    spelled = [",".join(f"{label:.15g}" for label in row) for row in labels]
    return Table(checked_matrix(matrix), aside=[("label", spelled)])


def _as_bytes(file: TextFile) -> Any:
    return io.BufferedReader(_Recoded(file.lines()), 2**16)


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
