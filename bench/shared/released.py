"""Work in a new process, under this version of the package or an earlier one."""

import argparse
import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

EARLIER = "version 0.4"


def add_option(options: argparse.ArgumentParser, required: bool = True) -> argparse.ArgumentParser:
    purpose = f"a checkout of {EARLIER}, as from: git worktree add FOLDER e31e285"
    options.add_argument("--earlier", type=_checkout, required=required, help=purpose)
    return options


def _checkout(folder: str) -> Path:
    """With a wrong folder, today's package would be measured under the earlier one's name."""
    if not Path(folder, "torchkaufs", "__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{folder} does not hold the package torchkaufs")
    return Path(folder)


@contextmanager
def process(checkout: Path | None) -> Iterator[ProcessPoolExecutor]:
    """A worker that has the package of `checkout`, or today's if that is None.

    The main script is imported there too, so it may name newer things only in functions. The worker
    sees the checkout's package through a link, since the checkout's own `bench` could hide ours.
    """
    context = multiprocessing.get_context("spawn")
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as worker:
        if checkout is not None:
            Path(folder, "torchkaufs").symlink_to(checkout.resolve() / "torchkaufs")
        with mock.patch.object(sys, "path", [folder, *sys.path]):
            worker.submit(int).result()  # it takes the path when it starts
        yield worker
