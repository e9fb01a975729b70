"""The options of the command."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torchkaufs

METHODS = {
    "mkaufs": "MKAUFS",
    "kaufs": "KAUFS",
    "css": "GreedyCSS",
    "laplacian": "LaplacianScore",
    "lscae": "LSCAE",
    "cae": "ConcreteAutoencoder",
    "kmffs": "KMFFS",
    "scfs": "SCFS",
    "drfsmfmr": "DRFSMFMR",
    "vcsdfs": "VCSDFS",
    "variance": "VarianceSelector",
    "random": "RandomSelector",
}
COMPARED = ["mkaufs", "kaufs", "laplacian", "lscae", "variance"]
_HIDDEN: dict[str, Any] = {"help": argparse.SUPPRESS, "default": argparse.SUPPRESS}
"""For an abbreviation that a newer option would have made ambiguous."""

_FILES = (
    "FILE is a text table, Matrix Market, LibSVM, a GEO series matrix or GCT (also as .gz, .bz2 or "
    ".xz; up to 4 GiB of text); .xlsx (1 GiB unpacked); Parquet or a folder of its parts, Feather, "
    ".npz, .pt, .mat, .h5, .h5ad or a 10x folder (16 GiB); or .npy (1 TiB)."
)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    top = argparse.ArgumentParser(
        "torchkaufs",
        description="Choose the k columns worth keeping, with labels or without.",
        epilog=_FILES,
    )
    top.add_argument("--version", action="version", version=f"torchkaufs {torchkaufs.__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    parsers = {}
    for name, purpose, add_options in [
        ("select", "print the best k features as CSV: rank,index,name,score", _select),
        ("compare", "print a table of selectors, beside random columns", _compare),
        ("apply", "write the features of a saved selection from another file", _apply),
    ]:
        parsers[name] = commands.add_parser(name, help=purpose, description=purpose, epilog=_FILES)
        add_options(parsers[name])
    args = top.parse_args(argv)
    if args.command == "select" and args.k is None and args.budget is None:
        parsers["select"].error("the following arguments are required: -k")
    return args


def _select(select: argparse.ArgumentParser) -> None:
    select.add_argument(
        "-k",
        type=lambda text: "auto" if text.lower() == "auto" else _count(text),
        help="how many features, what fraction, or 'auto' with --labels or --target; "
        "required unless there is a --budget",
    )
    select.add_argument(
        "--method", type=str.lower, choices=METHODS, default="mkaufs", help="default: mkaufs"
    )
    select.add_argument(
        "--all",
        action="store_true",
        help="print every feature, runners-up next, with the "
        " further columns selected, status, closest, correlation and r2",
    )
    _columns(select, "--keep", "features that must be selected")
    _reduced(select, required=False)
    select.add_argument(
        "--save",
        type=Path,
        metavar="PATH",
        help="save the selection as JSON, for FeatureSelector.load",
    )
    select.add_argument(
        "--report", type=Path, metavar="PATH", help="write an HTML page about the selection"
    )
    select.add_argument("--m", dest="method", type=str.lower, choices=METHODS, **_HIDDEN)
    select.add_argument("--r", "--re", dest="reduced", type=Path, **_HIDDEN)
    _fitting(select)
    _reading(select, "the feature's median")


def _compare(compare: argparse.ArgumentParser) -> None:
    compare.add_argument(
        "-k",
        type=_count,
        help="how many features, or what fraction; default: 50, or half if that is fewer",
    )
    compare.add_argument(
        "--panel",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="also score the features that this file names, one on each line; may be repeated",
    )
    compare.add_argument("--p", dest="panel", type=Path, action="append", **_HIDDEN)
    compare.add_argument(
        "--methods",
        type=str.lower,
        nargs="+",
        choices=METHODS,
        metavar="METHOD",
        help=f"any of {', '.join(METHODS)}; default: {' '.join(COMPARED)}",
    )
    compare.add_argument(
        "--m", dest="methods", type=str.lower, nargs="+", choices=METHODS, **_HIDDEN
    )
    compare.add_argument(
        "--network",
        action="store_true",
        help="also train and test a small network on each selection",
    )
    _fitting(compare)
    _reading(compare, "the feature's median")


def _apply(apply: argparse.ArgumentParser) -> None:
    apply.add_argument("selection", type=Path, metavar="SELECTION", help="what --save wrote")
    _reduced(apply, required=True)
    _reading(apply, "the training mean")


def _reduced(command: argparse.ArgumentParser, required: bool) -> None:
    command.add_argument(
        "--reduced",
        type=Path,
        required=required,
        metavar="PATH",
        help="write the reduced table: .csv, .tsv (also .gz), .parquet, .h5ad, .xlsx, .npy or .npz",
    )


def _fitting(command: argparse.ArgumentParser) -> None:
    command.add_argument("--labels", metavar="COLUMN", help="used for scoring only")
    command.add_argument(
        "--target", metavar="COLUMN", help="classes or numbers that guide the selection"
    )
    command.add_argument(
        "--target-kind",
        type=str.lower,
        choices=["classes", "numbers"],
        help="how to read --target or --labels; default: by its values",
    )
    command.add_argument(
        "--event",
        metavar="COLUMN[=VALUE]",
        help="for survival: 1 if seen and 0 if censored, or the VALUE that marks the event; "
        "--target is the time",
    )
    command.add_argument("--e", dest="encoding", type=_encoding, **_HIDDEN)
    folds = command.add_mutually_exclusive_group()
    folds.add_argument("--groups", metavar="COLUMN", help="score on folds that keep these whole")
    folds.add_argument(
        "--time", metavar="COLUMN", help="score on folds that only look back in this"
    )
    command.add_argument(
        "--scoring",
        metavar="NAME",
        help="such as accuracy or roc_auc; default: balanced_accuracy or r2",
    )
    command.add_argument(
        "--positive",
        metavar="CLASS",
        help="the class that f1, precision, recall or average_precision scores; default: 1 or "
        "True, or else the rarer of two",
    )
    command.add_argument(
        "--weights", metavar="COLUMN", help="how much each row counts; 0 leaves it out"
    )
    command.add_argument("--ta", "--tar", "--targ", "--targe", dest="target", **_HIDDEN)
    _columns(
        command,
        "--categorical",
        "columns of categories, each of which is one feature; 'auto' takes those of text",
    )
    _columns(command, "--confounders", "columns, such as batch or age, whose effect to ignore")
    command.add_argument("--c", "--co", dest="confounders", nargs="+", action="extend", **_HIDDEN)
    command.add_argument(
        "--costs", type=Path, metavar="FILE", help="a feature's name and cost on each line"
    )
    command.add_argument("--budget", type=float, help="the most that the selection may cost")
    command.add_argument(
        "--alignment",
        type=str.lower,
        choices=["projected", "normalized", "unnormalized"],
        help="of mkaufs and kaufs; default: projected",
    )
    command.add_argument("--seed", type=int, default=0, help="default: 0")
    command.add_argument("--device", help="such as cuda; default: cpu")


def _reading(command: argparse.ArgumentParser, filler: str) -> None:
    command.add_argument("file", type=Path, metavar="FILE")
    _columns(command, "--drop", "columns to leave out, by name, position from 0 or 'pattern*'")
    command.add_argument("--transpose", action="store_true", help="the features are in rows")
    command.add_argument("--t", dest="transpose", action="store_true", **_HIDDEN)
    command.add_argument(
        "--matrix", metavar="NAME", help="the sheet, variable, array or layer, if there are several"
    )
    missing = command.add_mutually_exclusive_group()
    missing.add_argument(
        "--omit-missing", action="store_true", help="use the cells that are there, and fill nothing"
    )
    missing.add_argument(
        "--fill-missing", action="store_true", help=f"fill missing cells with {filler}"
    )
    command.add_argument(
        "--missing-values",
        nargs="+",
        action="extend",
        default=[],
        metavar="CODE",
        help="further marks for a missing cell, such as -9999 or '<LOD'; implies --omit-missing "
        "unless --fill-missing is given",
    )
    command._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e30 would be an option
    text = command.add_argument_group("for a text file that is ambiguous")
    text.add_argument("--encoding", type=_encoding, help="such as cp1250")
    text.add_argument("--delimiter", type=_delimiter, help="one character, or 'tab'")
    text.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    text.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names"
    )
    text.add_argument("--skip-rows", type=int, default=0, metavar="N", help="lines to skip first")


def _columns(command: argparse.ArgumentParser, flag: str, purpose: str) -> None:
    command.add_argument(flag, nargs="+", action="extend", default=[], metavar="NAME", help=purpose)


def _count(text: str) -> int | float:
    try:
        return float(text) if "." in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a count or a fraction") from None


def _delimiter(text: str) -> str:
    text = "\t" if text in ("tab", r"\t") else text
    if len(text) != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not one character, or 'tab'")
    return text


def _encoding(text: str) -> str:
    try:
        "".encode(text)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a known encoding") from None
    return text
