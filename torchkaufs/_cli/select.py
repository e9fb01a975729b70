"""`torchkaufs select`. A bad file is reported before torch is imported."""

import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

import torchkaufs

from .._core.extras import import_extra
from .._core.files import all_or_none
from .._core.selection import Selection
from . import columns, events, options
from .notes import in_terms_of
from .tables.table import Table
from .tables.text.numbers import escaped
from .tables.writing import check_outputs, reduced_format, write_reduced, write_rows

_MOST_AUTO = 256


def run(args: Namespace) -> None:
    _check(args)
    table = options.read_features(args)
    known = columns.confounders(table, args.confounders, args.missing_values)
    costs, y, setting = (
        options.costs(args, table),
        columns.labels(table, args),
        columns.splitting(table, args),
    )
    weights = {"sample_weight": columns.weights(table, args)} if args.weights else {}
    selector = options.make_selector(
        args.method, 1.0 if args.k is None else args.k, args, table, sys.stderr.isatty(), costs
    )
    if args.keep:
        selector.set_params(keep=[options.feature(table, "--keep", name) for name in args.keep])
    with in_terms_of(table), all_or_none():
        folds = curve = sentence = None
        if y is not None and (args.k == "auto" or args.report):
            folds = _folds(
                selector, table, y, known | setting | weights | {"random_state": args.seed}
            )
            y = folds.task.target  # a --scoring for numbers may have settled how it is read
        if args.k == "auto":
            curve = _choose_k(selector, table, folds)
        selector.fit(table.values, y if args.target else None, **known, **weights)
        if table.names is not None:
            selector.feature_names_in_ = np.array(table.names, dtype=object)
        rows = _whole_ranking(selector, table, known) if args.all else _ranking(selector, table)
        if args.report:
            sentence = _report(selector, table, known, folds, curve, args)
        if args.reduced:
            write_reduced(args.reduced, table.take(sorted(selector.selected_.tolist()), None))
        if args.save:
            _selection(selector, table, args).save(args.save)
    write_rows(options.utf8_output(), rows)
    if args.event:
        print(events.counts(y), file=sys.stderr)
    print(
        _summary(selector, table, costs, args), *filter(None, [sentence]), sep="\n", file=sys.stderr
    )


def _check(args: Namespace) -> None:
    outputs = [path for path in (args.reduced, args.save, args.report) if path]
    for source in filter(None, [args.file, args.costs]):
        check_outputs(source, outputs)
    if args.reduced:
        reduced_format(args.reduced)
    if args.report:
        import_extra("matplotlib", "plot", "--report")
    if args.k == "auto" and not (args.labels or args.target):
        raise ValueError(
            "-k auto needs --labels or --target. Without labels, give -k a number; 64 to 100 is "
            "a good start."
        )
    options.imply_omitting([args.method], args)
    options.check_methods([args.method], args)
    options.check_scoring(args)


def _selection(selector: Any, table: Table, args: Namespace) -> Selection:
    """With what `apply` needs to read a file in the same way."""
    picks = selector.selected_.tolist()
    return replace(
        Selection.from_estimator(selector),
        aside=[name for name, _ in table.aside] if table.names and table.aside else None,
        missing_values=[sentinel.strip() for sentinel in args.missing_values] or None,
        fill=_medians(table, picks) if args.fill_missing else None,
    )


def _medians(table: Table, columns: list[int]) -> list[float]:
    """A categorical column is never filled, and gets a 0 that nothing uses."""
    medians = np.median(table.columns(columns), axis=0)
    return np.where(np.isin(columns, list(table.levels)), 0, medians).tolist()


def _folds(selector: Any, table: Table, y: Any, arguments: dict[str, Any]) -> Any:
    from ..evaluation._choosing import folds_for
    from ..evaluation._task import Setting

    return folds_for(selector, table.values, y, Setting(**arguments))


def _choose_k(selector: Any, table: Table, folds: Any) -> Any:
    """Set the selector's k, and return the curve, which the report shows too."""
    from ..evaluation._choosing import cross_validated

    n_kept = len(getattr(selector, "keep", None) or [])
    selector.set_params(n_features_to_select=min(max(_MOST_AUTO, n_kept), table.values.shape[1]))
    curve = cross_validated(selector, folds, sys.stderr.isatty())
    print(curve.choice, file=sys.stderr)
    selector.set_params(n_features_to_select=curve.choice.k)
    return curve


def _ranking(selector: Any, table: Table) -> list[list[Any]]:
    rows = [
        [rank, j, escaped(table.name(j)), f"{selector.scores_[j]:.6g}"]
        for rank, j in enumerate(selector.selected_, start=1)
    ]
    return [["rank", "index", "name", "score"], *rows]


def _whole_ranking(selector: Any, table: Table, known: dict[str, Any]) -> list[list[Any]]:
    rows: list[list[Any]] = [
        ["rank", "index", "name", "score", "selected", "status", "closest", "correlation", "r2"]
    ]
    for row in torchkaufs.explain(selector, table.values, **known).rows:
        first = [row["rank"], row["index"], escaped(row["name"]), f"{row['score']:.6g}"]
        is_selected = int(row["rank"] <= len(selector.selected_))
        numbers = ["" if np.isnan(row[key]) else f"{row[key]:.4f}" for key in ("correlation", "r2")]
        rows.append([*first, is_selected, row["status"], escaped(row["closest"] or ""), *numbers])
    return rows


def _report(
    selector: Any, table: Table, known: dict[str, Any], folds: Any, curve: Any, args: Namespace
) -> str | None:
    """Write it, and return its opening, with the verdict."""
    from ..evaluation._report.page import Origin, TextColumns, gather, write_page

    facts = gather(
        selector,
        table.values,
        known.get("confounders"),
        folds,
        curve,
        sample_weight=columns.weights(table, args),
        text_columns=TextColumns(table.levels, table.unused_text, "--categorical"),
    )
    aside = [name or "the first column" for name, _ in table.aside]
    origin = Origin(args.file.name, args.line, aside, args.notes, args.k == "auto")
    write_page(args.report, facts, origin)
    return facts["scores"] and facts["scores"].sentence


def _summary(selector: Any, table: Table, costs: list[float] | None, args: Namespace) -> str:
    (n, d), picks = table.values.shape, selector.selected_
    text = f"Selected {len(picks)} of {d} features, on {n} samples."
    if args.target:
        text += f" The target {args.target!r} was read as {selector.target_kind_}."
    return text + (f" They cost {np.take(costs, picks).sum():g}." if costs else "")
