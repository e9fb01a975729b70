"""Parquet and Feather files."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow
from pyarrow import parquet, types

from ...._core.wording import listed
from ..limits import check_declared
from ..table import Cells, Table, Typed
from ..text.numbers import parse
from .unread import not_read

_NUMERIC = types.is_integer, types.is_floating, types.is_boolean, types.is_null


def read_parquet(path: Path) -> Table:
    return _table(_read_parts([path])[0])


def parquet_parts(folder: Path) -> list[Path]:
    """The files that Spark or dask wrote, in their order: part.2 comes before part.10."""
    found = [path.relative_to(folder) for path in folder.rglob("*.parquet") if path.is_file()]
    parts = [
        folder / path
        for path in found
        if not path.name.startswith(("_", ".")) and all("=" in name for name in path.parts[:-1])
    ]
    return sorted(parts, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def read_parquet_folder(folder: Path, parts: list[Path]) -> Table:
    """Folders that are named key=value give columns that describe the rows."""
    if (folder / "_delta_log").exists():
        raise not_read("a Delta table")
    tables = _read_parts(parts)
    keys: dict[str, list[Any]] = defaultdict(list)
    for path, part in zip(parts, tables, strict=True):
        if sorted(part.column_names) != sorted(tables[0].column_names):
            raise ValueError(f"{path.name} has other columns than {parts[0].name}.")
        for key, _, value in (name.partition("=") for name in path.relative_to(folder).parts[:-1]):
            keys[key] += [unquote(value)] * len(part)
    table = _table(pyarrow.concat_tables(tables, promote_options="permissive"))
    if any(len(cells) != len(table.values) for cells in keys.values()):
        raise ValueError(
            "its parts are not all in folders of the same keys (the names in key=value)."
        )
    warnings.warn(f"Read {len(parts)} Parquet file(s) as one table.", stacklevel=2)
    return replace(table, aside=[*table.aside, *keys.items()])


def _read_parts(paths: list[Path]) -> list[Any]:
    try:
        sizes = [parquet.read_metadata(path) for path in paths]
    except pyarrow.ArrowNotImplementedError as error:
        return _read_by_polars(paths, "scan_parquet", error)
    check_declared((sum(size.num_rows for size in sizes), max(size.num_columns for size in sizes)))
    return [parquet.ParquetFile(path).read() for path in paths]


def read_feather(path: Path) -> Table:
    from pyarrow import dataset, feather  # the first imports pandas, if it is there

    with path.open("rb") as file:
        can_be_compressed = file.read(4) != b"FEA1"
    if can_be_compressed:
        try:
            batches = dataset.dataset(path, format="feather")
        except pyarrow.ArrowNotImplementedError as error:
            return _table(_read_by_polars([path], "scan_ipc", error)[0])
        check_declared((batches.count_rows(), len(batches.schema)))
    return _table(feather.read_table(path))


def _read_by_polars(paths: list[Path], scan: str, error: Exception) -> list[Any]:
    """Arrow lacks polars' integers of 128 bits. They get the first type that holds them all."""
    if "more than 64 bits" not in str(error):
        raise error
    try:
        import polars
    except ImportError:
        raise ValueError(
            "it has integers of 128 bits, which only polars reads. Install polars, or save them "
            "as Int64."
        ) from None
    scans = [getattr(polars, scan)(path, glob=False) for path in paths]
    n_rows = sum(part.select(polars.len()).collect().item() for part in scans)
    check_declared((n_rows, max(len(part.collect_schema()) for part in scans)))

    def narrowed(column: Any) -> Any:
        if str(column.dtype) not in ("Int128", "UInt128"):
            return column
        for dtype in (polars.Int64, polars.Decimal(38, 0)):
            cast = column.cast(dtype, strict=False)
            if cast.null_count() == column.null_count():
                return cast
        return column.cast(polars.String)

    frames = (part.collect() for part in scans)
    return [polars.DataFrame(list(map(narrowed, frame))).to_arrow() for frame in frames]


def _table(arrow: Any) -> Table:
    """The index that pandas stored names the rows."""
    indices = (arrow.schema.pandas_metadata or {}).get("index_columns", [])
    indices = [j for j, name in enumerate(arrow.column_names) if name in indices]
    nested = [j for j, field in enumerate(arrow.schema) if field.type.num_fields]
    plain = [j for j in range(arrow.num_columns) if j not in indices + nested]
    lists = [(arrow.field(j).name, _cells(arrow.column(j))) for j in nested]
    if lists:
        warnings.warn(f"Set aside as lists or records: {listed(dict(lists))}.", stacklevel=2)
    values = np.full((len(arrow), len(plain)), np.nan, order="F")
    text: dict[tuple[int, int], str] = {}
    for j, column in enumerate(map(arrow.column, plain)):
        if any(is_kind(column.type) for is_kind in _NUMERIC):
            values[:, j] = column.cast("float64", safe=False).to_numpy()
            continue
        for i, cell in ((i, cell) for i, cell in enumerate(_cells(column)) if cell):
            text[i, j] = cell
            if not types.is_dictionary(column.type):  # decimals, or numbers stored as text
                values[i, j] = np.array(parse(cell.strip(), "."), dtype=float)

    def source(rows: Sequence[int], columns: Sequence[int]) -> Cells:
        chosen = (arrow.column(plain[j]) for j in columns)
        return [_cells(c if len(rows) == len(c) else c.take(list(rows))) for c in chosen]

    table = Table(values, [arrow.field(j).name for j in plain], text, [*lists], source=source)
    for j in reversed(indices):
        name = re.sub(r"^__index_level_\d+__$", "", arrow.field(j).name)
        table = table.indexed(name, _cells(arrow.column(j)))
    return table


def _cells(column: Any) -> Typed:
    """Python has no nanoseconds, and would print a float32 with too many digits."""
    by_arrow = types.is_timestamp(column.type) or types.is_float32(column.type)
    cells = (column.cast("string") if by_arrow else column).to_pylist()
    return Typed(("" if cell is None else str(cell) for cell in cells), column)
