"""What `select` and `compare` do. A bad file is reported before torch is imported."""

import io
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

import torchkaufs

from .._tables.cleaning import features
from .._tables.delimited import TextOptions
from .._tables.formats import read_table
from .._tables.table import Table
from .._tables.writing import as_text, check_outputs, reduced_format, write_reduced, write_rows
from .arguments import METHODS


def select(args: Namespace) -> None:
    check_outputs(args.file, [path for path in (args.reduced, args.save) if path])
    if args.reduced:
        reduced_format(args.reduced)
    table = _read(args, args.drop)
    selector = _selector(args.method, args.k, args, verbose=sys.stderr.isatty())
    if args.keep:
        if "keep" not in selector.get_params():
            raise ValueError("--keep needs --method mkaufs or kaufs.")
        selector.set_params(keep=[_feature(table, name) for name in args.keep])
    selector.fit(table.values)
    if table.names is not None:
        selector.feature_names_in_ = np.array(table.names, dtype=object)
    if args.reduced:
        write_reduced(args.reduced, table, sorted(selector.selected_.tolist()))
    if args.save:
        selector.save(args.save)
    rows = [
        (rank, j, as_text(table.name(j)), f"{selector.scores_[j]:.6g}")
        for rank, j in enumerate(selector.selected_.tolist(), start=1)
    ]
    write_rows(_utf8_output(), [("rank", "index", "name", "score"), *rows])
    n, d = table.values.shape
    print(f"Selected {len(rows)} of {d} features, on {n} samples.", file=sys.stderr)


def compare(args: Namespace) -> None:
    wanted = [] if args.labels is None else [args.labels]
    table = _read(args, [*args.drop, *wanted])
    labels = _labels(table, args.labels) if wanted else None
    k = min(50, max(1, table.values.shape[1] // 2)) if args.k is None else args.k
    selectors = [_selector(method, k, args, verbose=False) for method in args.methods]
    comparison = torchkaufs.evaluation.compare(
        selectors, table.values, labels, network=args.network, random_state=args.seed
    )
    print(comparison, file=_utf8_output())


def _read(args: Namespace, drop: Sequence[str]) -> Table:
    options = TextOptions(args.encoding, args.delimiter, args.decimal, args.header, args.skip_rows)
    return features(read_table(args.file, options), drop, args.transpose, args.fill_missing)


def _selector(method: str, k: int | float, args: Namespace, verbose: bool) -> Any:
    home = torchkaufs if method.endswith("kaufs") else torchkaufs.baselines
    selector = getattr(home, METHODS[method])(k, device=args.device)
    wanted = {"random_state": args.seed, "verbose": verbose}
    return selector.set_params(
        **{key: wanted[key] for key in wanted.keys() & selector.get_params()}
    )


def _feature(table: Table, name: str) -> int:
    found = table.find(name)
    if len(found) != 1:
        raise ValueError(f"--keep {name!r} must name one feature; it names {len(found)}.")
    return found[0]


def _labels(table: Table, wanted: str) -> list[str]:
    columns = [cells for name, cells in table.aside if name == table.aliases.get(wanted, wanted)]
    if len(columns) != 1:
        raise ValueError(f"--labels {wanted!r} must name one column; it names {len(columns)}.")
    labels = [str(cell) for cell in columns[0]]
    for row, label in enumerate(labels):
        if label in ("", "NA", "nan", "NaN"):
            raise ValueError(f"The label at {table.row_place(row)} is missing.")
    return labels


def _utf8_output() -> Any:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout
