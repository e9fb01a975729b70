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
    "FILE can be a text table such as CSV, or a Matrix Market, LibSVM, GEO series matrix or GCT "
    "file. These may be compressed as .gz, .bz2 or .xz, and may hold up to 4 GiB of text. FILE "
    "can also be an .xlsx workbook of up to 1 GiB when unpacked; a Parquet file or a folder of "
    "its parts, a Feather, .npz, .pt, .mat, .h5 or .h5ad file, or a 10x Genomics folder, of up "
    "to 16 GiB; or a .npy file of up to 1 TiB."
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
        (
            "select",
            "select the best k features, and print them as CSV: rank,index,name,score",
            _select,
        ),
        (
            "compare",
            "print a table that compares selection methods with each other and with random columns",
            _compare,
        ),
        (
            "apply",
            "take the features of a saved selection from another file, and write them out",
            _apply,
        ),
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
        help="the number of features to select, or a fraction of them such as 0.1; 'auto' "
        "chooses the number by cross-validation, and needs --labels or --target; "
        "required unless there is a --budget",
    )
    select.add_argument(
        "--method",
        type=str.lower,
        choices=METHODS,
        default="mkaufs",
        help="the selection method; default: mkaufs",
    )
    select.add_argument(
        "--all",
        action="store_true",
        help="print every feature, with the runners-up after the selected ones, and add the "
        "columns selected, status, closest (the most correlated selected feature; for a "
        "selected one, the most correlated of the rest), correlation (with that "
        "feature) and r2 (the share of the feature's variance that the selected ones "
        "explain)",
    )
    _columns(select, "--keep", "features that must be selected")
    _reduced(select, required=False)
    select.add_argument(
        "--save",
        type=Path,
        metavar="PATH",
        help="save the selection as JSON, which 'torchkaufs apply' and FeatureSelector.load read",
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
        help="the number of features to select, or a fraction of them such as 0.1; default: "
        "50, or half of the features if that is fewer",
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
        help=f"the methods to compare, any of {', '.join(METHODS)}; default: {' '.join(COMPARED)}",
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
    apply.add_argument(
        "selection",
        type=Path,
        metavar="SELECTION",
        help="the JSON file that 'torchkaufs select --save' wrote",
    )
    _reduced(apply, required=True)
    _reading(apply, "the training mean")


def _reduced(command: argparse.ArgumentParser, required: bool) -> None:
    command.add_argument(
        "--reduced",
        type=Path,
        required=required,
        metavar="PATH",
        help="write the table with only the selected features to this file: .csv, .tsv (also "
        ".gz), .parquet, .h5ad, .xlsx, .npy or .npz",
    )


def _fitting(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--labels",
        metavar="COLUMN",
        help="the column of labels that is used to score the selection; it does not guide the "
        "selection",
    )
    command.add_argument(
        "--target",
        metavar="COLUMN",
        help="the column of classes or numbers that the selected features should predict; it "
        "guides the selection, and is used to score it",
    )
    command.add_argument(
        "--target-kind",
        type=str.lower,
        choices=["classes", "numbers"],
        help="whether --target or --labels holds classes or numbers; by default its values decide",
    )
    command.add_argument(
        "--event",
        metavar="COLUMN[=VALUE]",
        help="for survival data, where --target is the time: the column that holds 1 if the "
        "event was seen and 0 if the row is censored (its follow-up ended first); for "
        "other codes, give the VALUE that marks the event",
    )
    command.add_argument("--e", dest="encoding", type=_encoding, **_HIDDEN)
    folds = command.add_mutually_exclusive_group()
    folds.add_argument(
        "--groups",
        metavar="COLUMN",
        help="the column that names each row's group, such as its patient; scoring then never "
        "splits a group between the training and the test rows",
    )
    folds.add_argument(
        "--time",
        metavar="COLUMN",
        help="the column of times or dates; scoring then trains on earlier rows and tests on "
        "later ones",
    )
    command.add_argument(
        "--scoring",
        metavar="NAME",
        help="scikit-learn's name of the score, such as accuracy or roc_auc; default: "
        "balanced_accuracy for classes, and r2 for numbers",
    )
    command.add_argument(
        "--positive",
        metavar="CLASS",
        help="the class that f1, precision, recall or average_precision scores; default: 1 or "
        "True, or else the rarer of two",
    )
    command.add_argument(
        "--weights",
        metavar="COLUMN",
        help="the column that says how much each row counts; a weight of 0 leaves the row out",
    )
    command.add_argument("--ta", "--tar", "--targ", "--targe", dest="target", **_HIDDEN)
    _columns(
        command,
        "--categorical",
        "columns that hold categories, each of which is selected as one feature; 'auto' takes "
        "the columns that hold text",
    )
    _columns(
        command,
        "--confounders",
        "columns, such as batch or age, whose effect the selection should ignore",
    )
    command.add_argument("--c", "--co", dest="confounders", nargs="+", action="extend", **_HIDDEN)
    command.add_argument(
        "--costs",
        type=Path,
        metavar="FILE",
        help="a file with a feature's name and its cost on each line",
    )
    command.add_argument(
        "--budget", type=float, help="the most that the selected features may cost together"
    )
    command.add_argument(
        "--alignment",
        type=str.lower,
        choices=["projected", "normalized", "unnormalized"],
        help="what mkaufs and kaufs maximise; 'unnormalized' is the objective in the paper "
        "by Lin and Needell (2024), and 'normalized' restores its denominator; default: "
        "projected, which scores what the features explain together",
    )
    command.add_argument(
        "--seed", type=int, default=0, help="the seed of the random draws; default: 0"
    )
    command.add_argument("--device", help="the device to compute on, such as cuda; default: cpu")


def _reading(command: argparse.ArgumentParser, filler: str) -> None:
    command.add_argument("file", type=Path, metavar="FILE")
    _columns(
        command,
        "--drop",
        "columns that are not features, given by name, by position from 0 or as a 'pattern*'",
    )
    command.add_argument(
        "--transpose",
        action="store_true",
        help="read each row as a feature, and each column as a sample",
    )
    command.add_argument("--t", dest="transpose", action="store_true", **_HIDDEN)
    command.add_argument(
        "--matrix",
        metavar="NAME",
        help="the sheet, variable, array or layer to read, if the file has several",
    )
    missing = command.add_mutually_exclusive_group()
    missing.add_argument(
        "--omit-missing",
        action="store_true",
        help="allow missing cells: use the cells that are there, and fill nothing",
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
        help="further values that mark a missing cell, such as -9999 or '<LOD'; implies "
        "--omit-missing unless --fill-missing is given",
    )
    command._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e30 would be an option
    text = command.add_argument_group("options for a text file whose layout is ambiguous")
    text.add_argument("--encoding", type=_encoding, help="the file's encoding, such as cp1250")
    text.add_argument(
        "--delimiter", type=_delimiter, help="what separates the cells: one character, or 'tab'"
    )
    text.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: '.' or ','"
    )
    text.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row holds the names of the columns",
    )
    text.add_argument(
        "--skip-rows",
        type=int,
        default=0,
        metavar="N",
        help="the number of lines to skip at the top of the file",
    )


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
