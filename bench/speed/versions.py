"""The time of the function and the estimator, against the last release.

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
import scipy.sparse
import torch

import torchkaufs
from bench.shared import released
from bench.shared.common import Row, Run, parser

CASES = {
    "512 × 256, k = 16": (512, 256, 16),
    "3,000 × 784, k = 50": (3000, 784, 50),
    "50,000 × 500, k = 50": (50_000, 500, 50),
    "200 × 100,000, k = 50": (200, 100_000, 50),
    "3,000 × 16,000, CSR, k = 50": (3000, 16_000, 50),
}
FUSED = "fused function"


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


def measure(case: str, earlier: Path) -> Row:
    """In seconds. The compiler starts with an empty cache."""
    is_small = list(CASES).index(case) < 2
    names = [released.EARLIER, "MKAUFS", *(["function", FUSED, "SVD"] if is_small else [])]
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
    return dict(zip(names, times, strict=True)) | {"first compilation": first.get(FUSED)}


if __name__ == "__main__":
    run = Run("versions", released.add_option(parser(__doc__, [])), flush_denormal=False)
    for case in CASES:
        run.once({"case": case}, measure, case, run.args.earlier)
    frame = run.frame().set_index("case").reindex(CASES)
    table = (1000 * frame.drop(columns="first compilation")).add_suffix(", ms")
    run.publish("versions", table.join(frame["first compilation"].rename("compiling, s")), 0)
