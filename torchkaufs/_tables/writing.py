"""Writing the selection and the reduced table."""

import csv
import gzip
import io
import os
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import scipy.sparse

from .._core.extras import import_extra
from .._core.files import atomic_path, check_writable
from .table import Table
from .text.numbers import parse

_FORMATS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".npy", ".npz", ".parquet")


def as_text(cell: str) -> str:
    """An apostrophe in front stops a spreadsheet from running a cell as a formula."""
    return (
        f"'{cell}" if cell.startswith(("\t", "\r")) or cell.lstrip()[:1] in tuple("=+-@") else cell
    )


def write_rows(file: IO[str], rows: Iterable[Sequence[Any]], delimiter: str = ",") -> None:
    # The writer quotes only those line ends that its own terminator has.
    lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
    csv.writer(lines, delimiter=delimiter, lineterminator="\r\n").writerows(rows)


def check_outputs(source: Path, outputs: Sequence[Path]) -> None:
    """Refuse, before any work, an output that could not be written or would destroy a file."""
    for position, path in enumerate(outputs):
        check_writable(path)
        if path.exists() and source.exists() and os.path.samefile(path, source):
            raise ValueError(f"Cannot write {path}: it is the input file.")
        if path.exists() and source.resolve() in path.resolve().parents:
            raise ValueError(f"Cannot write {path}: it is a file of the input folder.")
        if path.resolve() in [other.resolve() for other in outputs[:position]]:
            raise ValueError(f"Cannot write {path} twice: give each output a file of its own.")


def reduced_format(path: Path) -> str:
    for suffix in _FORMATS:
        if path.name.lower().endswith(suffix):
            return suffix
    raise ValueError(f"Cannot write {path}: its name must end in {', '.join(_FORMATS)}.")


def write_reduced(path: Path, table: Table, columns: list[int]) -> None:
    """The chosen features with samples in rows. A format with names gets the other columns too."""
    kind, values = reduced_format(path), table.columns(columns)
    names = [*(name for name, _ in table.aside), *map(table.name, columns)]
    aside = [[str(cell) for cell in cells] for _, cells in table.aside]
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if kind == ".npy":
            np.save(file, values)
        elif kind == ".npz" and scipy.sparse.issparse(table.values):
            scipy.sparse.save_npz(file, scipy.sparse.csr_array(values))
        elif kind == ".npz":
            np.savez(file, X=values)
        elif kind == ".parquet":
            parquet = import_extra("pyarrow.parquet", "parquet", "Writing Parquet")
            arrow = import_extra("pyarrow", "parquet", "Writing Parquet")
            parquet.write_table(arrow.table([*aside, *values.T], names=names), file)
        else:
            safe = [
                [c if parse(c, ".") is not None else as_text(c) for c in cells] for cells in aside
            ]
            numbers = ([x if x == x else "" for x in row] for row in values + 0)
            rows = ([*(cells[i] for cells in safe), *row] for i, row in enumerate(numbers))
            stream = gzip.GzipFile("", "wb", fileobj=file) if kind.endswith(".gz") else file
            with io.TextIOWrapper(stream, "utf-8", newline="") as text:
                delimiter = "\t" if kind.startswith(".tsv") else ","
                write_rows(text, chain([list(map(as_text, names))], rows), delimiter)
