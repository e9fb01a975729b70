"""The time of the function and the estimator.

With --earlier, it also times the last release and prints the comparison.
Each contender has a process of its own, and they take turns. Run it on an idle machine.
"""

import os
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import scipy.sparse
import torch

import torchkaufs
from bench.shared import released
from bench.shared.common import Row, Run, parser, show

CASES = {
    "512 × 256, k = 16": (512, 256, 16),
    "3,000 × 784, k = 50": (3000, 784, 50),
    "50,000 × 500, k = 50": (50_000, 500, 50),
    "200 × 100,000, k = 50": (200, 100_000, 50),
    "3,000 × 16,000, CSR, k = 50": (3000, 16_000, 50),
}
FUSED = "fused function"
HEADINGS = {
    "MKAUFS": "`MKAUFS.fit`, ms",
    "function": "`functional.select`, ms",
    FUSED: "compiled with `fuse=True`, ms",
    "SVD": "one randomised SVD, ms",
}
"""Of the published times. The stored rows may also hold earlier versions, which no page shows."""


@cache
def work(case: str, name: str) -> Callable[[], Any]:
    warnings.simplefilter("ignore")
    (n, d, k), rng = CASES[case], np.random.default_rng(0)
    factors = rng.standard_normal((n, 20), "f")
    X = factors @ rng.standard_normal((20, d), "f") + 3 * rng.standard_normal((n, d), "f")
    selector = torchkaufs.MKAUFS(k, random_state=0)
    if name == "SVD":
        return partial(torch.svd_lowrank, torch.tensor(X), k + 20, 3)
    if "function" not in name:
        return partial(
            selector.fit, scipy.sparse.csr_array((X - 9).clip(0)) if "CSR" in case else X
        )
    function = torchkaufs.functional.select
    if name == FUSED:
        function = partial(torch.compile(function, fullgraph=True), fuse=True)
    return partial(function, torch.tensor(X), k)


def timed(case: str, name: str, repeats: int) -> float:
    times, job = [], work(case, name)
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def measure(case: str, earlier: Path | None) -> Row:
    """In seconds. The compiler starts with an empty cache."""
    is_small = list(CASES).index(case) < 2
    names = ["MKAUFS", *(["function", FUSED, "SVD"] if is_small else [])]
    if earlier:
        names.insert(0, released.EARLIER)
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(
            mock.patch.dict(os.environ, TMPDIR=scratch, TORCHINDUCTOR_CACHE_DIR=scratch)
        )
        workers = {
            name: stack.enter_context(
                released.process(earlier if name == released.EARLIER else None)
            )
            for name in names
        }

        def turn(name: str, repeats: int) -> float:
            time.sleep(0.1)  # the last process's threads still spin
            return workers[name].submit(timed, case, name, repeats).result()

        first = {name: turn(name, 1) for name in names}
        turns, repeats = (11, 3) if is_small else (5, 1)
        times = np.median([[turn(name, repeats) for name in names] for _ in range(turns)], 0)
    row = {released.EARLIER: np.nan} | dict(zip(names, times, strict=True))
    return row | {"first compilation": first.get(FUSED)}


def table(frame: pd.DataFrame) -> pd.DataFrame:
    milliseconds = 1000 * frame.reindex(columns=list(HEADINGS)).rename(columns=HEADINGS)
    compiling = frame["first compilation"].rename("seconds to compile")
    return milliseconds.join(compiling).rename_axis("rows × columns")


def show_against_earlier(frame: pd.DataFrame) -> None:
    times = frame.reindex(columns=[released.EARLIER, "MKAUFS"])
    ratio = times["MKAUFS"] / times[released.EARLIER]
    show(f"seconds beside {released.EARLIER}", times.assign(ratio=ratio), 3)
    if ratio.isna().any():
        print(f"Some stored rows lack {released.EARLIER}. Give --results an empty folder for them.")


if __name__ == "__main__":
    options = released.add_option(parser(__doc__, []), required=False)
    run = Run("versions", options, flush_denormal=False)
    for case in CASES:
        run.once({"case": case}, measure, case, run.args.earlier)
    frame = run.frame().set_index("case").reindex(CASES)
    run.publish("versions", table(frame), 0)
    if run.args.earlier:
        show_against_earlier(frame)
