"""Fit times against the peers, a compiled iteration, and the printed rules against plain NumPy.

Each ratio comes from one run, with the same threads for all. Run it on an idle machine.
"""

import statistics
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import peers
import torch
from common import ROOT, Row, Run, parser
from scipy.stats import gmean

from torchkaufs import KAUFS, MKAUFS, sweep
from torchkaufs.baselines import LSCAE
from torchkaufs.datasets import PAPER_NAMES
from torchkaufs.kernels import Diffusion, center
from torchkaufs.solvers import normalized_step

sys.path.append(str(ROOT / "tests"))
import naive


def seconds(run: Run, work: Callable[[], Any], repeats: int = 1) -> float:
    """The median time of `work`, to the end of whatever it queued on the device."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        if run.device.type == "cuda":
            torch.cuda.synchronize(run.device)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def fits(run: Run, dataset: str) -> Row:
    X, epochs, device = run.load(dataset)[0], run.args.epochs, run.device
    return {
        "MKAUFS": seconds(run, lambda: MKAUFS(50, device=device).fit(X), 5),
        "MCFS": seconds(run, lambda: peers.mcfs(X, 50), 3),
        "lscae": seconds(run, lambda: peers.lscae(X, 50, epochs, device)) * 300 / epochs,
        "our LSCAE": seconds(run, lambda: LSCAE(50, epochs=epochs, device=device).fit(X))
        * 300
        / epochs,
    }


def iteration(run: Run) -> list[Row]:
    """One step on all 10,304 columns of Orlraws, with k = 100."""
    X = torch.tensor(run.load("Orlraws")[0], dtype=torch.float32, device=run.device)
    X = (X - X.mean(0)) / X.std(0)
    K = center(Diffusion()(X))
    (n, d), k = X.shape, 100
    W, H, R, D = (torch.rand(shape).to(X) for shape in [(d, k), (k, d), (n, k), (k, k)])
    inputs = X, K / K.norm(), W, H, X.new_ones(()), X.new_ones(())
    compiled = torch.compile(normalized_step, fullgraph=True)
    works = {
        "its five large matrix products alone": lambda: (X @ W, X.T @ R, H @ H.T, D @ H, D.T @ H),
        "eager": lambda: normalized_step(*inputs),
        "compiled": lambda: compiled(*inputs),
    }
    compiled(*inputs)
    rounds = [{name: seconds(run, work, 10) for name, work in works.items()} for _ in range(9)]
    return [
        {"what": name, "ms": 1e3 * time} for name, time in pd.DataFrame(rounds).median().items()
    ]


def printed_rules(run: Run, dataset: str) -> Row:
    """Four iterations in float64 from the same start, for the Gaussian kernel.

    Our time is a whole fit. NumPy is handed the kernel matrix.
    """
    X, rng = run.load(dataset)[0], np.random.default_rng(0)
    start = rng.random((X.shape[1], 50)), rng.random((50, X.shape[1]))
    K = KAUFS(alignment="unnormalized")._kernels()[0](X).numpy()
    fit = KAUFS(50, alignment="unnormalized", init=start, max_iter=4, device=run.device)
    times = {"unnormalized": seconds(run, lambda: fit.fit(X))}
    arguments = *start, 1.0, 1.0, fit.n_iter_
    return times | {
        "NumPy": seconds(run, lambda: naive.algorithm_1(X, naive.center(K), *arguments))
    }


def sweeping(run: Run) -> list[Row]:
    X, selector = run.load("Orlraws")[0], MKAUFS(device=run.device)
    grid = {"n_features_to_select": [20, 50], "alpha": [0.5, 2.0], "beta": [0.5, 2.0]}
    clones = list(sweep(selector, X, grid))
    return [
        {"what": "separate fits", "ms": 1e3 * seconds(run, lambda: [c.fit(X) for c in clones], 3)},
        {"what": "sweep", "ms": 1e3 * seconds(run, lambda: list(sweep(selector, X, grid)), 3)},
    ]


def ratios(rows: pd.DataFrame, ours: str, others: list[str]) -> pd.DataFrame:
    table = rows.set_index("dataset")[[ours, *others]].copy()
    table.loc["geometric mean"] = gmean(table)
    slower = table[others].div(table[ours], axis=0).map(lambda r: f"{r:,.{0 if r > 20 else 1}f}×")
    return table.add_suffix(", s").join(slower.add_suffix(" ÷ ours"))


if __name__ == "__main__":
    options = parser(__doc__, PAPER_NAMES)
    options.add_argument("--epochs", type=int, default=20, help="timed, and scaled to 300")
    run = Run("speed", options, flush_denormal=False)
    warnings.simplefilter("ignore")
    small = np.random.default_rng(0).random((64, 60))  # pay for imports before any timing
    for warm_up in (MKAUFS(5, device=run.device), LSCAE(5, epochs=1, device=run.device)):
        warm_up.fit(small)
    peers.mcfs(small, 5), peers.lscae(small, 5, 1, run.device)

    for dataset in run.args.datasets:
        run.once({"part": "fit", "dataset": dataset, "epochs": run.args.epochs}, fits, run, dataset)
        run.once({"part": "printed", "dataset": dataset}, printed_rules, run, dataset)
    run.once({"part": "iteration"}, iteration, run)
    run.once({"part": "sweep"}, sweeping, run)

    parts = dict(list(run.frame().groupby("part")))
    for epochs, rows in parts["fit"].groupby("epochs"):
        table = ratios(rows, "MKAUFS", ["MCFS", "lscae", "our LSCAE"])
        run.publish(f"speed-fit-{epochs:.0f}", table, 2)
    run.publish("speed-printed", ratios(parts["printed"], "unnormalized", ["NumPy"]), 2)
    for part in ("iteration", "sweep"):
        table = parts[part].set_index("what")[["ms"]].rename_axis(part)
        run.publish(
            f"speed-{part}",
            table.assign(ratio=(table["ms"] / table["ms"].iloc[-1]).map("{:.2f}".format)),
        )
