"""Parquet and Feather files."""

from pathlib import Path
from typing import Any

import numpy as np

from .._core.extras import import_extra
from .limits import check_declared
from .numbers import parse
from .table import Table


def read_parquet(path: Path) -> Table:
    parquet = _import("pyarrow.parquet", "Reading Parquet")
    metadata = parquet.read_metadata(path)
    check_declared((metadata.num_rows, metadata.num_columns))
    return _table(parquet.read_table(path).to_pandas())


def read_feather(path: Path) -> Table:
    with path.open("rb") as file:
        can_be_compressed = file.read(4) != b"FEA1"
    if can_be_compressed:
        batches = _import("pyarrow.dataset", "Reading Feather").dataset(path, format="feather")
        check_declared((batches.count_rows(), len(batches.schema)))
    return _table(_import("pyarrow.feather", "Reading Feather").read_feather(path))


def _import(module: str, purpose: str) -> Any:
    import_extra("pandas", "parquet", purpose)
    return import_extra(module, "parquet", purpose)


def _table(frame: Any) -> Table:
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
    table = Table(values, list(map(str, frame.columns)), text)
    return table if type(frame.index).__name__ == "RangeIndex" else table.indexed(frame.index)
