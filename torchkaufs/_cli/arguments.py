"""The options of the command."""

import argparse
import re
from pathlib import Path
from typing import Any

import torchkaufs

METHODS = {
    "mkaufs": "MKAUFS",
    "kaufs": "KAUFS",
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

_FILES = (
    "FILE is a text table, Matrix Market, LibSVM, a GEO series matrix or GCT (also as .gz, .bz2 or "
    ".xz; up to 4 GiB of text); .xlsx (1 GiB unpacked); Parquet or a folder of its parts, Feather, "
    ".npz, .pt, .mat, .h5, .h5ad or a 10x folder (16 GiB); or .npy (1 TiB)."
)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "torchkaufs",
        description="Choose the k columns worth keeping, without labels.",
        epilog=_FILES,
    )
    top.add_argument("--version", action="version", version=f"torchkaufs {torchkaufs.__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    select = _command(commands, "select", "print the best k features as CSV: rank,index,name,score")
    select.add_argument(
        "--method", type=str.lower, choices=METHODS, default="mkaufs", help="default: mkaufs"
    )
    select.add_argument(
        "--all",
        action="store_true",
        help="print every feature, runners-up next, with a further column: selected",
    )
    _columns(select, "--keep", "features that must be selected")
    select.add_argument(
        "--reduced",
        type=Path,
        metavar="PATH",
        help="write the reduced table: .csv, .tsv (also .gz), .parquet, .npy or .npz",
    )
    select.add_argument(
        "--save",
        type=Path,
        metavar="PATH",
        help="save the selection as JSON, for FeatureSelector.load",
    )

    # --m was short for --method before there was --matrix.
    select.add_argument("--m", dest="method", type=str.lower, choices=METHODS, **_HIDDEN)

    compare = _command(commands, "compare", "print a table of selectors, beside random columns")
    compare.add_argument("--labels", metavar="COLUMN", help="the classes, used for scoring only")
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
    return top


def _command(
    commands: "argparse._SubParsersAction[argparse.ArgumentParser]", name: str, purpose: str
) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose, epilog=_FILES)
    command.add_argument("file", type=Path, metavar="FILE")
    command.add_argument(
        "-k",
        type=_count,
        required=name == "select",
        help="how many features, or what fraction"
        + ("" if name == "select" else "; default: 50, or half if that is fewer"),
    )
    command.add_argument("--seed", type=int, default=0, help="default: 0")
    command.add_argument("--device", help="such as cuda; default: cpu")
    _columns(command, "--drop", "columns to leave out, by name or by position from 0")
    command.add_argument("--transpose", action="store_true", help="the features are in rows")
    command.add_argument(
        "--matrix", metavar="NAME", help="the sheet, variable, array or layer, if there are several"
    )
    gaps = command.add_mutually_exclusive_group()
    gaps.add_argument(
        "--omit-missing", action="store_true", help="select from the cells that are not missing"
    )
    gaps.add_argument(
        "--fill-missing", action="store_true", help="fill missing cells with the feature's median"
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
    _columns(command, "--confounders", "columns, such as batch or age, whose effect to ignore")
    command.add_argument(
        "--alignment",
        type=str.lower,
        choices=["projected", "normalized", "unnormalized"],
        help="of mkaufs and kaufs; default: projected",
    )
    text = command.add_argument_group("for a text file that is ambiguous")
    text.add_argument("--encoding", type=_encoding, help="such as cp1250")
    text.add_argument("--delimiter", type=_delimiter, help="one character, or 'tab'")
    text.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    text.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names"
    )
    text.add_argument("--skip-rows", type=int, default=0, metavar="N", help="lines to skip first")
    return command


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
