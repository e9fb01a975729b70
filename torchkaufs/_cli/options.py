"""From the options to a table, selectors and their arguments."""

import io
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import torchkaufs

from .._core.wording import listed
from .arguments import METHODS
from .categories import note_categories, with_named
from .events import split_option
from .tables.cleaning.features import features
from .tables.lists import read_costs
from .tables.reading import read_table
from .tables.table import Table
from .tables.text.rows import TextOptions


def is_ours(method: str) -> bool:
    return method in ("mkaufs", "kaufs")


def imply_omitting(methods: list[str], args: Namespace) -> None:
    can_omit = all(map(is_ours, methods)) and args.alignment in (None, "projected")
    args.omit_missing |= bool(args.missing_values) and can_omit and not args.fill_missing


def check_methods(methods: list[str], args: Namespace) -> None:
    """A baseline may stand beside ours under the options that it ignores, but cannot take NaN.

    Nor can it take categories.
    """
    ours = [is_ours(method) for method in methods]
    for option in (
        "keep",
        "alignment",
        "confounders",
        "target",
        "costs",
        "weights",
        "omit_missing",
        "categorical",
    ):
        needs_all = option in ("omit_missing", "categorical")
        if getattr(args, option, None) and not (all if needs_all else any)(ours):
            flag = "--" + option.replace("_", "-")
            raise ValueError(f"{flag} needs --method mkaufs or kaufs.")
    if args.categorical and args.alignment not in (None, "projected"):
        raise ValueError(
            f"--alignment {args.alignment} cannot take --categorical. Use --alignment projected."
        )
    if args.budget is not None and not args.costs:
        raise ValueError("--budget needs --costs.")


def check_scoring(args: Namespace) -> None:
    """Refuse a name that is no score, even in a run that scores nothing."""
    if args.scoring is None:
        return
    from ..evaluation import _score_names

    try:
        _score_names.check_scoring(args.scoring)
    except ValueError as error:
        raise ValueError(f"--{error}") from None


def read_file(args: Namespace, names: Sequence[str] = ()) -> tuple[Table, tuple[str, ...]]:
    """The table as it is, and the user's sentinels for a missing cell."""
    sentinels = tuple(sentinel.strip() for sentinel in args.missing_values)
    layout = args.encoding, args.delimiter, args.decimal, args.header, args.skip_rows
    return read_table(
        args.file, TextOptions(*layout, sentinels, frozenset(names)), args.matrix
    ), sentinels


def read_features(args: Namespace) -> Table:
    table, sentinels = read_file(args)
    if args.event:
        args.event, args.event_value = split_option(table, args.event)
    named = (
        args.labels,
        args.target,
        args.event,
        args.groups,
        args.time,
        args.weights,
    )
    drop = [*args.drop, *args.confounders, *filter(None, named)]
    table = features(
        table,
        drop,
        args.transpose,
        args.fill_missing,
        args.omit_missing,
        sentinels,
        with_categories=lambda table: with_named(table, args.categorical, sentinels),
    )
    note_categories(table, args.categorical)
    return table


def costs(args: Namespace, table: Table) -> list[float] | None:
    if not args.costs:
        return None
    names, given = table.all_names, read_costs(args.costs, table.all_names)
    if isinstance(given, list):
        if len(given) != len(names):
            raise ValueError(f"{args.costs} has {len(given)} costs for {len(names)} features.")
        return given
    if lacking := [name for name in names if name not in given]:
        raise ValueError(
            f"{args.costs} has no cost for {listed(lacking)}. Add them, or --drop them."
        )
    return [given[name] for name in names]


def make_selector(
    method: str,
    k: int | float,
    args: Namespace,
    table: Table,
    verbose: bool,
    costs: list[float] | None,
) -> Any:
    home = torchkaufs if is_ours(method) else torchkaufs.baselines
    selector = getattr(home, METHODS[method])(k, device=args.device)
    wanted = {
        "random_state": args.seed,
        "verbose": verbose,
        "alignment": args.alignment or "projected",
        "nan_policy": "omit" if args.omit_missing else "raise",
        "supervised": bool(args.target),
        "categorical_features": list(table.levels) or None,
        "feature_costs": costs,
        "budget": args.budget,
    }
    return selector.set_params(
        **{key: wanted[key] for key in wanted.keys() & selector.get_params()}
    )


def feature(table: Table, flag: str, name: str) -> int:
    found = table.find(name)
    if not found and name in dict(table.aside):
        raise ValueError(
            f"{flag} {name!r} is not a feature: it was set aside, because it holds text or "
            "another option names it. To select from a column of categories, name it with "
            "--categorical."
        )
    if len(found) != 1:
        raise ValueError(f"{flag} {name!r} must name one feature; it names {len(found)}.")
    return found[0]


def utf8_output() -> Any:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout
