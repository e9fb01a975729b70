"""Parquet and Feather files."""

import re
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ..._core.extras import import_extra
from ..._core.wording import listed
from ..limits import check_declared
from ..table import Table
from ..text.numbers import parse
from .unread import not_read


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
    join = _import("pyarrow", "Reading Parquet").concat_tables
    table = _table(join(tables, promote_options="permissive"))
    if any(len(cells) != len(table.values) for cells in keys.values()):
        raise ValueError("its parts are not all in folders of the same keys.")
    warnings.warn(f"Read {len(parts)} Parquet file(s) as one table.", stacklevel=2)
    return replace(table, aside=[*table.aside, *keys.items()])


def _read_parts(paths: list[Path]) -> list[Any]:
    parquet = _import("pyarrow.parquet", "Reading Parquet")
    sizes = [parquet.read_metadata(path) for path in paths]
    check_declared((sum(size.num_rows for size in sizes), max(size.num_columns for size in sizes)))
    return [parquet.ParquetFile(path).read() for path in paths]


def read_feather(path: Path) -> Table:
    with path.open("rb") as file:
        can_be_compressed = file.read(4) != b"FEA1"
    if can_be_compressed:
        batches = _import("pyarrow.dataset", "Reading Feather").dataset(path, format="feather")
        check_declared((batches.count_rows(), len(batches.schema)))
    return _table(_import("pyarrow.feather", "Reading Feather").read_table(path))


def _import(module: str, purpose: str) -> Any:
    import_extra("pandas", "parquet", purpose)
    return import_extra(module, "parquet", purpose)


def _table(arrow: Any) -> Table:
    nested = [j for j, field in enumerate(arrow.schema) if field.type.num_fields]
    lists = [(arrow.field(j).name, arrow.column(j).to_pylist()) for j in nested]
    if lists:
        warnings.warn(f"Set aside as lists or records: {listed(dict(lists))}.", stacklevel=2)
    frame = arrow.select([j for j in range(arrow.num_columns) if j not in nested]).to_pandas()
    values = np.full(frame.shape, np.nan)
    text: dict[tuple[int, int], str] = {}
    for j, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "biuf":
            values[:, j] = column.to_numpy(dtype=float, na_value=np.nan)
            continue
        for i in np.flatnonzero(column.notna()).tolist():
            text[i, j] = str(column.iloc[i])
            if column.dtype != "category":  # decimals, or numbers that were stored as text
                values[i, j] = np.array(parse(text[i, j].strip(), "."), dtype=float)
    table = Table(values, list(map(str, frame.columns)), text, lists)
    return table if type(frame.index).__name__ == "RangeIndex" else table.indexed(frame.index)
