"""`torchkaufs compare`."""

import sys
from argparse import Namespace

import torchkaufs

from . import columns, events, options
from .arguments import COMPARED
from .notes import in_terms_of
from .tables.lists import read_panel
from .tables.table import Table


def run(args: Namespace) -> None:
    options.imply_omitting(args.methods or [], args)
    needs_ours = args.omit_missing or args.categorical
    methods = args.methods or [m for m in COMPARED if options.is_ours(m) or not needs_ours]
    options.check_methods(methods, args)
    options.check_scoring(args)
    table = options.read_features(args)
    labels = columns.labels(table, args)
    panels, costs = _panels(args, table), options.costs(args, table)
    k = min(50, max(1, table.values.shape[1] // 2)) if args.k is None else args.k
    with in_terms_of(table):
        comparison = torchkaufs.evaluation.compare(
            [options.make_selector(method, k, args, table, False, costs) for method in methods],
            table.values,
            labels,
            panels=panels,
            sample_weight=columns.weights(table, args),
            network=args.network,
            random_state=args.seed,
            **columns.splitting(table, args),
            **columns.confounders(table, args.confounders, args.missing_values),
        )
    lines, height = str(comparison).splitlines(), 1 + len(comparison.rows)
    output, is_split = options.utf8_output(), args.target or args.groups or args.time
    print(*lines[:height], sep="\n", file=output)
    print(*lines[height:], sep="\n", file=output if is_split else sys.stderr)
    if args.event:
        print(events.counts(labels), file=sys.stderr)


def _panels(args: Namespace, table: Table) -> dict[str, list[int]]:
    """Each has the name of its file."""
    panels: dict[str, list[int]] = {}
    for path in args.panel:
        names = read_panel(path, table.all_names)
        features = [options.feature(table, f"In {path},", name) for name in names]
        panels[str(path) if path.stem in panels else path.stem] = features
    return panels
