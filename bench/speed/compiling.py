"""Eager against compiled steps, and the number of steps after which compiling has paid.

Each case runs in two new processes: the first has an empty cache, and the second finds its code.
"""

import math
import multiprocessing
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import pandas as pd
import torch
from torch import nn

from bench.shared.common import Row, Run, parser
from bench.shared.timing import in_turns, seconds
from bench.speed.scale import dense
from torchkaufs import MKAUFS
from torchkaufs.kernels import center, diffusion_kernels
from torchkaufs.solvers import normalized_step, projected_step, unnormalized_step

K, ROWS, TURNS, TURN_SECONDS = 50, 200, 61, 0.1
Work = Callable[[], Any]


def steps(step: Callable[..., Any], d: int, device: torch.device) -> tuple[Work, Work]:
    """The eager and the compiled step, on the same arguments every time."""
    dtype = torch.float64 if step is unnormalized_step else torch.float32
    X = torch.tensor(dense(ROWS, d), device=device, dtype=dtype)
    U = nn.functional.normalize(X - X.mean(0), dim=0)
    kernels = torch.stack([center(kernel(U)) for kernel in diffusion_kernels()])
    kernels /= torch.linalg.matrix_norm(kernels, keepdim=True)
    if step is projected_step:
        given = (U.T @ U, U.T @ kernels @ U, U.new_full((d,), K / d))
    else:
        W = torch.rand(d, K, generator=torch.Generator().manual_seed(0)).to(U)
        given = (U, kernels, W / W.sum(0), W.T.contiguous())
    given += (U.new_ones(()), U.new_ones(()))
    return partial(step, *given), partial(torch.compile(step, fullgraph=True), *given)


def fits(device: torch.device) -> tuple[Work, Work]:
    X = dense(3000, 784)
    eager, compiled = (MKAUFS(K, compile=flag, device=device) for flag in (False, True))
    return partial(eager.fit, X), partial(compiled.fit, X)


CASES = {
    "`projected_step`, 100 columns": partial(steps, projected_step, 100),
    "`projected_step`, 400 columns": partial(steps, projected_step, 400),
    "`normalized_step`, 2,000 columns": partial(steps, normalized_step, 2000),
    "`unnormalized_step`, 2,000 columns": partial(steps, unnormalized_step, 2000),
    "a whole default fit, 3,000 × 784": fits,
}


def repeat(work: Work, times: int) -> None:
    for _ in range(times):
        work()


def timed(case: str, device: torch.device, threads: int) -> Row:
    """In seconds. The first compiled call includes importing the compiler."""
    torch.set_num_threads(threads)
    started = seconds(device, lambda: torch.compile(repeat))
    eager, compiled = CASES[case](device)
    eager()
    first = started + seconds(device, compiled)
    times = math.ceil(TURN_SECONDS / seconds(device, eager, 3))
    works = {"eager": partial(repeat, eager, times), "compiled": partial(repeat, compiled, times)}
    each = in_turns(device, works, TURNS, pause=0)
    return {name: time / times for name, time in each.items()} | {"first": first}


def measure(run: Run, case: str) -> Row:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            with (
                mock.patch.dict(os.environ, TMPDIR=cache, TORCHINDUCTOR_CACHE_DIR=cache),
                ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
            ):
                rows.append(process.submit(timed, case, run.device, run.args.threads).result())
    means = pd.DataFrame(rows)[["eager", "compiled"]].mean()
    return dict(means) | {"cold": rows[0]["first"], "cached": rows[1]["first"]}


def break_even(row: pd.Series) -> str:
    """A gain of under a tenth is within the noise of the timing."""
    saved = row["eager"] - row["compiled"]
    if saved < row["eager"] / 10:
        return "no gain"
    return " / ".join(f"{float(f'{row[start] / saved:.2g}'):,.0f}" for start in ("cold", "cached"))


if __name__ == "__main__":
    run = Run("compiling", parser(__doc__, []), flush_denormal=False)
    for case in CASES:
        run.once({"case": case}, measure, run, case)
    frame = run.frame().set_index("case")
    table = (1000 * frame[["eager", "compiled"]]).add_suffix(", ms")
    table["speed-up"] = (frame["eager"] / frame["compiled"]).map("{:.2f}×".format)
    table["first call, s"] = frame.apply("{0.cold:.0f} / {0.cached:.0f}".format, axis=1)
    table["calls to break even"] = frame.apply(break_even, axis=1)
    run.publish("compiling", table, 2)
