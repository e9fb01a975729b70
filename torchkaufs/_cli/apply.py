"""`torchkaufs apply`: a saved selection on another file. It imports no torch."""

import sys
import warnings
from argparse import Namespace
from collections import defaultdict
from dataclasses import replace

import numpy as np

from .._core.selection import Selection
from .._core.wording import listed
from . import options
from .categories import with_categories
from .drift import note_drift
from .tables.cleaning.features import arranged, missing_cells, suspects, with_all_named
from .tables.lists import key
from .tables.table import Table
from .tables.writing import check_outputs, reduced_format, write_reduced


def run(args: Namespace) -> None:
    for source in (args.file, args.selection):
        check_outputs(source, [args.reduced])
    reduced_format(args.reduced)
    chosen = Selection.load(args.selection)
    args.missing_values += chosen.missing_values or []
    table, sentinels = options.read_file(args, chosen.names or ())
    order = np.argsort(chosen.indices)
    table, columns = _located(chosen, table, sentinels, args)
    names = None if chosen.names is None else [chosen.names[j] for j in order]
    table = table.take([columns[j] for j in order], names)
    if chosen.categorical:
        categorical = np.flatnonzero(np.take(chosen.categorical, order)).tolist()
        table = with_categories(table, categorical, sentinels)
    rows, places = missing_cells(table, allowed=True)
    unfilled = table
    if len(rows) and (args.fill_missing or chosen.fill) and not args.omit_missing:
        fill, what = (chosen.fill, "median") if chosen.fill else (chosen.mean, "mean")
        table = table.with_cells(rows, places, np.array(fill)[order][places])
        warnings.warn(f"Filled {len(rows)} missing cell(s) with the training {what}.", stacklevel=1)
    elif len(rows) and not args.omit_missing:
        incomplete = listed(map(table.name, np.unique(places)))
        warnings.warn(f"Left {len(rows)} cell(s) missing, in {incomplete}.", stacklevel=1)
    # If the fit saw filled cells, they are part of the saved statistics too.
    as_fitted = table if chosen.fill else unfilled
    note_drift(as_fitted, [chosen.mean[j] for j in order], [chosen.scale[j] for j in order])
    saved = [_loosely(name) for name in chosen.aside or []]
    aside = sorted(table.aside, key=lambda c: [*saved, _loosely(c[0])].index(_loosely(c[0])))
    write_reduced(args.reduced, replace(table, aside=aside))
    print(f"Wrote {len(order)} features of {table.values.shape[0]} samples.", file=sys.stderr)


def _located(
    chosen: Selection, table: Table, sentinels: tuple[str, ...], args: Namespace
) -> tuple[Table, list[int]]:
    """The table with its labels set aside, and the column of each pick."""
    wanted = {key(name) for name in chosen.names or []} | {*(chosen.names or [])}
    is_plain, loose = not (args.transpose or table.why_transposed), set(map(_loosely, wanted))
    wanted |= {name for name in table.names or [] if _loosely(name) in loose} - {
        *(chosen.aside or [])
    }
    if is_plain and not (chosen.names and table.names):  # a pick may be empty in this file
        # If text was a feature, its columns cannot be told from others, so none is set aside.
        had_categories = chosen.parameters.get("categorical_features") is not None
        is_whole = had_categories or table.values.shape[1] - len(args.drop) == chosen.n_features
        wanted = {table.name(j) for j in range(table.values.shape[1]) if is_whole}
    table = arranged(table, args.drop, args.transpose, sentinels, wanted)
    if chosen.names and table.names:
        present = {*table.names, *(name for name, _ in table.aside)}
        loose = {_loosely(name) for name in chosen.aside or [] if name not in present}
        carried = {n for n in table.names if n in (chosen.aside or []) or _loosely(n) in loose}
        carried -= {"", *wanted}  # "" was the index, which has been set aside already
        table = table.set_aside(j for j, n in enumerate(table.names) if n in carried)
        if left := [name for name in suspects(table) if name not in wanted]:
            warnings.warn(
                f"Left out: {listed(left)}. To copy such a column to the output beside the "
                "features, name it with --drop.",
                stacklevel=1,
            )
        # A column without a heading is known by its place, if the table has its old width.
        if table.values.shape[1] == chosen.n_features and "" not in chosen.names:
            table = with_all_named(table)
        return table, _by_name(chosen, table, str(args.file))
    if (width := table.values.shape[1]) != chosen.n_features:
        nameless = args.file if chosen.names else "the selection"
        raise ValueError(
            f"{args.file} has {width} features, and the selection was made on {chosen.n_features}. "
            f"They cannot be matched by name, since {nameless} has none. Name any further columns "
            "with --drop."
        )
    if chosen.names:
        message = f"{args.file} has no names, so the features were matched by position."
        warnings.warn(message, stacklevel=1)
    return table, chosen.indices


def _loosely(name: str) -> str:
    return key(name).casefold()


def _by_name(chosen: Selection, table: Table, file: str) -> list[int]:
    """Of several columns with a pick's name, the one at its old position if the widths agree."""
    places, picks = defaultdict(list), [key(name) for name in chosen.names or []]
    for j, name in enumerate(table.all_names):
        places[key(name)].append(j)
    others, respelt = defaultdict(list), {}
    for name in places.keys() - set(picks):
        others[_loosely(name)].append(name)
    for name in (n for n in picks if n not in places and len(others[_loosely(n)]) == 1):
        respelt[name] = others[_loosely(name)].pop()
        places[name] = places[respelt[name]]
    if respelt:
        pairs = listed(respelt.items(), lambda pair: "{1!r} for {0!r}".format(*pair), 3)
        warnings.warn(f"Matched names that differ in case: {pairs}.", stacklevel=1)
    if lacking := [name for name in picks if name not in places]:
        raise ValueError(f"{file} lacks the selected feature(s) {listed(lacking)}.")
    columns = []
    for name, index in zip(picks, chosen.indices, strict=True):
        is_unmoved = index in places[name] and len(table.all_names) == chosen.n_features
        if not is_unmoved and (places[name][1:] or places[name][0] in columns):
            raise ValueError(
                f"Several features are named {name!r}, so {file} cannot be matched. Give each "
                "feature a name of its own."
            )
        columns.append(index if is_unmoved else places[name][0])
    return columns
