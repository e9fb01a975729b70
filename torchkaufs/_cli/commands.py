"""What `select` and `compare` do. A bad file is reported before torch is imported."""

import io
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

import torchkaufs

from .._tables.cleaning.features import features
from .._tables.reading import read_table
from .._tables.table import Table
from .._tables.text.numbers import is_missing, parse_any
from .._tables.text.rows import TextOptions
from .._tables.writing import as_text, check_outputs, reduced_format, write_reduced, write_rows
from .arguments import COMPARED, METHODS
from .notes import in_terms_of


def select(args: Namespace) -> None:
    check_outputs(args.file, [path for path in (args.reduced, args.save) if path])
    if args.reduced:
        reduced_format(args.reduced)
    _imply_omitting([args.method], args)
    _check_methods([args.method], args)
    table = _read(args, args.drop)
    selector = _selector(args.method, args.k, args, verbose=sys.stderr.isatty())
    if args.keep:
        selector.set_params(keep=[_feature(table, name) for name in args.keep])
    with in_terms_of(table):
        selector.fit(table.values, **_confounders(table, args.confounders))
    if table.names is not None:
        selector.feature_names_in_ = np.array(table.names, dtype=object)
    if args.reduced:
        write_reduced(args.reduced, table, sorted(selector.selected_.tolist()))
    if args.save:
        selector.save(args.save)
    write_rows(_utf8_output(), _ranking(selector, table, args.all))
    n, d = table.values.shape
    print(f"Selected {len(selector.selected_)} of {d} features, on {n} samples.", file=sys.stderr)


def _ranking(selector: Any, table: Table, whole: bool) -> list[tuple[Any, ...]]:
    by_score, k = np.argsort(-selector.scores_, kind="stable"), len(selector.selected_)
    order = [*selector.selected_, *(by_score[~selector.get_support()[by_score]] if whole else [])]
    rows = [
        (rank, j, as_text(table.name(j)), f"{selector.scores_[j]:.6g}", int(rank <= k))
        for rank, j in enumerate(order, start=1)
    ]
    return [row[: 4 + whole] for row in [("rank", "index", "name", "score", "selected"), *rows]]


def compare(args: Namespace) -> None:
    _imply_omitting(args.methods or [], args)
    methods = args.methods or [m for m in COMPARED if _is_ours(m) or not args.omit_missing]
    _check_methods(methods, args)
    wanted = [] if args.labels is None else [args.labels]
    table = _read(args, [*args.drop, *wanted])
    labels = _column(table, "--labels", args.labels) if wanted else None
    k = min(50, max(1, table.values.shape[1] // 2)) if args.k is None else args.k
    with in_terms_of(table):
        comparison = torchkaufs.evaluation.compare(
            [_selector(method, k, args, verbose=False) for method in methods],
            table.values,
            labels,
            network=args.network,
            random_state=args.seed,
            **_confounders(table, args.confounders),
        )
    print(comparison, file=_utf8_output())


def _is_ours(method: str) -> bool:
    return method in ("mkaufs", "kaufs")


def _imply_omitting(methods: list[str], args: Namespace) -> None:
    can_omit = all(map(_is_ours, methods)) and args.alignment in (None, "projected")
    args.omit_missing |= bool(args.missing_values) and can_omit and not args.fill_missing


def _check_methods(methods: list[str], args: Namespace) -> None:
    """A rival may stand beside ours under the options that it ignores, but cannot take gaps."""
    ours = [_is_ours(method) for method in methods]
    for option in ("keep", "alignment", "confounders", "omit_missing"):
        if getattr(args, option, None) and not (all if option == "omit_missing" else any)(ours):
            flag = "--" + option.replace("_", "-")
            raise ValueError(f"{flag} needs --method mkaufs or kaufs.")


def _read(args: Namespace, drop: Sequence[str]) -> Table:
    codes = tuple(code.strip() for code in args.missing_values)
    layout = args.encoding, args.delimiter, args.decimal, args.header, args.skip_rows
    options = TextOptions(*layout, codes)
    table, drop = read_table(args.file, options, args.matrix), [*drop, *args.confounders]
    return features(table, drop, args.transpose, args.fill_missing, args.omit_missing, codes)


def _selector(method: str, k: int | float, args: Namespace, verbose: bool) -> Any:
    home = torchkaufs if _is_ours(method) else torchkaufs.baselines
    selector = getattr(home, METHODS[method])(k, device=args.device)
    wanted = {
        "random_state": args.seed,
        "verbose": verbose,
        "alignment": args.alignment or "projected",
        "nan_policy": "omit" if args.omit_missing else "raise",
    }
    return selector.set_params(
        **{key: wanted[key] for key in wanted.keys() & selector.get_params()}
    )


def _feature(table: Table, name: str) -> int:
    found = table.find(name)
    if len(found) != 1:
        raise ValueError(f"--keep {name!r} must name one feature; it names {len(found)}.")
    return found[0]


def _column(table: Table, flag: str, wanted: str) -> list[str]:
    """One of the columns that were set aside, with no cell missing."""
    columns = [cells for name, cells in table.aside if name == table.aliases.get(wanted, wanted)]
    if len(columns) != 1:
        raise ValueError(f"{flag} {wanted!r} must name one column; it names {len(columns)}.")
    cells = [str(cell) for cell in columns[0]]
    for row, cell in enumerate(cells):
        if cell in ("", "NA", "nan", "NaN"):
            raise ValueError(f"The value of {wanted!r} at {table.row_place(row)} is missing.")
    return cells


def _confounders(table: Table, names: Sequence[str]) -> dict[str, Any]:
    """The argument of `fit`, if there are any."""
    columns = {name: _as_numbers(name, _column(table, "--confounders", name)) for name in names}
    return {"confounders": columns} if columns else {}


def _as_numbers(name: str, cells: list[str]) -> np.ndarray:
    """Integers or floats if the cells are numbers, and otherwise the text."""
    numbers = np.array([parse_any(cell) for cell in cells], dtype=float)
    words = [cell for cell, number in zip(cells, numbers, strict=True) if np.isnan(number)]
    if not words:
        return numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers
    if all(map(is_missing, words)) and len(words) < len(cells):
        raise ValueError(f"The confounder {name!r} has a missing value, {words[0]!r}.")
    return np.array(cells)


def _utf8_output() -> Any:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout
