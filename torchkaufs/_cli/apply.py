"""`torchkaufs apply`: a saved selection on another file. It imports no torch."""

import sys
import warnings
from argparse import Namespace
from collections import defaultdict

import numpy as np

from .._core.selection import Selection
from .._core.wording import listed
from .._tables.cleaning.features import arranged, gaps, is_named_like_labels
from .._tables.lists import key
from .._tables.table import Table
from .._tables.writing import check_outputs, reduced_format, write_reduced
from . import options


def run(args: Namespace) -> None:
    for source in (args.file, args.selection):
        check_outputs(source, [args.reduced])
    reduced_format(args.reduced)
    chosen, (table, codes) = Selection.load(args.selection), options.read_file(args)
    order = np.argsort(chosen.indices)
    table, columns = _located(chosen, table, codes, args)
    names = None if chosen.names is None else [chosen.names[j] for j in order]
    table = table.take([columns[j] for j in order], names)
    rows, places = gaps(table, allowed=True)
    if len(rows) and args.fill_missing:
        table = table.with_cells(rows, places, np.array(chosen.mean)[order][places])
        warnings.warn(f"Filled {len(rows)} missing cell(s) with the training mean.", stacklevel=1)
    elif len(rows) and not args.omit_missing:
        gappy = listed(map(table.name, np.unique(places)))
        warnings.warn(f"Left {len(rows)} cell(s) missing, in {gappy}.", stacklevel=1)
    write_reduced(args.reduced, table, list(range(len(order))))
    print(f"Wrote {len(order)} features of {table.values.shape[0]} samples.", file=sys.stderr)


def _located(
    chosen: Selection, table: Table, codes: tuple[str, ...], args: Namespace
) -> tuple[Table, list[int]]:
    """The table with its labels set aside, and the column of each pick."""
    wanted = {key(name) for name in chosen.names or []} | {*(chosen.names or [])}
    is_plain = not (args.transpose or table.turned)
    if is_plain and not (chosen.names and table.names):  # a pick may be empty in this file
        is_whole = table.values.shape[1] - len(args.drop) == chosen.n_features
        wanted = {table.name(j) for j in range(table.values.shape[1]) if is_whole}
    table = arranged(table, args.drop, args.transpose, codes, wanted)
    if chosen.names and table.names:
        carried = set(chosen.aside or []) - wanted
        table = table.set_aside(j for j, name in enumerate(table.all_names) if name in carried)
        if left := [n for n in table.all_names if is_named_like_labels(n) and n not in wanted]:
            warnings.warn(f"Left out: {listed(left)}. --drop carries a column along.", stacklevel=1)
        return table, _by_name(chosen, table, str(args.file))
    if (width := table.values.shape[1]) != chosen.n_features:
        nameless = args.file if chosen.names else "the selection"
        raise ValueError(
            f"{args.file} has {width} features, and the selection was made on {chosen.n_features}. "
            f"They cannot be matched by name, since {nameless} has none."
        )
    return table, chosen.indices


def _by_name(chosen: Selection, table: Table, file: str) -> list[int]:
    """Of several columns with a pick's name, the one at its old position if the widths agree."""
    places, picks = defaultdict(list), [key(name) for name in chosen.names or []]
    for j, name in enumerate(table.all_names):
        places[key(name)].append(j)
    if lacking := [name for name in picks if name not in places]:
        raise ValueError(f"{file} lacks the selected feature(s) {listed(lacking)}.")
    columns = []
    for name, index in zip(picks, chosen.indices, strict=True):
        is_unmoved = index in places[name] and len(table.all_names) == chosen.n_features
        if not is_unmoved and (places[name][1:] or places[name][0] in columns):
            raise ValueError(f"Several features are named {name!r}, so {file} cannot be matched.")
        columns.append(index if is_unmoved else places[name][0])
    return columns
