"""Work in a new process, under this version of the package or an earlier one."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

EARLIER = "version 0.4"


def add_option(options: argparse.ArgumentParser) -> argparse.ArgumentParser:
    purpose = f"a checkout of {EARLIER}, as from: git worktree add FOLDER e31e285"
    options.add_argument("--earlier", type=Path, required=True, help=purpose)
    return options


def process(checkout: Path | None) -> ProcessPoolExecutor:
    """The main script is imported there too, so it may name newer things only in functions."""
    with mock.patch.object(sys, "path", [*map(str, filter(None, [checkout])), *sys.path]):
        worker = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        worker.submit(int).result()  # it takes the path when it starts
    return worker
