"""Fit times against release e22ca73, the peers, and one randomised SVD.

Each ratio comes from one run, with the same threads for all. Run it on an idle machine.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import peers
import scipy.sparse
import tasks
import torch
from common import Row, Run, parser
from scipy.stats import gmean
from timing import seconds

from torchkaufs import MKAUFS
from torchkaufs.baselines import LSCAE, VarianceSelector
from torchkaufs.datasets import PAPER_NAMES

CELLS = "sc_pbmc_sorted"


def training_rows(run: Run, dataset: str) -> np.ndarray:
    task = tasks.task(dataset, run.args.data, 0)
    return task.X[task.train]


def modern(run: Run, dataset: str) -> Row:
    X, device = training_rows(run, dataset), run.device
    fits = {
        "MKAUFS": lambda: MKAUFS(50, device=device).fit(X),
        "release": lambda: peers.release().MKAUFS(50, device=device).fit(X),
        "CUR": lambda: peers.cur(X, 50),
    }
    turns = [{name: seconds(device, fit) for name, fit in fits.items()} for _ in range(3)]
    return dict(pd.DataFrame(turns).median())  # in turns, since a shared machine's speed drifts


def cells(run: Run) -> list[Row]:
    X, device = training_rows(run, CELLS), run.device
    tensor, csr = torch.tensor(X, device=device), scipy.sparse.csr_array(X)
    svd = seconds(device, lambda: torch.svd_lowrank(tensor, 70, 3), 5)
    rows: list[Row] = [{"what": "`torch.svd_lowrank(X, 70, 3)`", "seconds": svd}]
    for what, selector, data, repeats in [
        ("k = 50", MKAUFS(50), X, 5),
        ("k = 50, CSR", MKAUFS(50), csr, 5),
        ("k = 50, CSR, release e22ca73", peers.release().MKAUFS(50), csr, 1),
        ("k = 2,000", MKAUFS(2000), X, 3),
        ("k = 2,000, variance", VarianceSelector(2000), X, 1),
        ("k = 0.5, the default", MKAUFS(), X, 1),
    ]:
        time = seconds(device, partial(selector.set_params(device=device).fit, data), repeats)
        form = scipy.sparse.csr_array if data is csr else np.asarray
        accuracy = np.mean([refitted_accuracy(run, selector, form, split) for split in range(3)])
        rows.append({"what": what, "seconds": time, "accuracy": accuracy})
    return rows


def refitted_accuracy(run: Run, selector: Any, form: Any, split: int) -> float:
    task = tasks.task(CELLS, run.args.data, split)
    return task.accuracy(selector.fit(form(task.X[task.train])).selected_)


def classic(run: Run, dataset: str) -> Row:
    X, epochs, device = run.load(dataset)[0], run.args.epochs, run.device
    ours = LSCAE(50, epochs=epochs, device=device)
    return {
        "MKAUFS": seconds(device, lambda: MKAUFS(50, device=device).fit(X), 5),
        "MCFS": seconds(device, lambda: peers.mcfs(X, 50), 3),
        "lscae": seconds(device, lambda: peers.lscae(X, 50, epochs, device)) * 300 / epochs,
        "our LSCAE": seconds(device, lambda: ours.fit(X)) * 300 / epochs,
    }


def ratios(rows: pd.DataFrame, others: list[str]) -> pd.DataFrame:
    table = rows.set_index("dataset")[["MKAUFS", *others]].rename_axis("data set")
    table.loc["**geometric mean**"] = gmean(table)
    slower = table[others].div(table["MKAUFS"], axis=0)
    slower = slower.map(lambda ratio: f"{ratio:,.{0 if ratio > 20 else 1}f}×")
    return table.add_suffix(", s").join(slower.add_suffix(" ÷ ours"))


if __name__ == "__main__":
    options = parser(__doc__, [*tasks.TEN, *PAPER_NAMES])
    options.add_argument("--epochs", type=int, default=20, help="timed, and scaled to 300")
    run = Run("speed", options, flush_denormal=False)
    warnings.simplefilter("ignore")
    small = np.random.default_rng(0).random((64, 60))  # pay for imports before any timing
    for warm_up in (MKAUFS(5), peers.release().MKAUFS(5), LSCAE(5, epochs=1)):
        warm_up.set_params(device=run.device).fit(small)
    peers.mcfs(small, 5), peers.cur(small, 5), peers.lscae(small, 5, 1, run.device)

    for dataset in run.args.datasets:
        part, measure = ("eight", classic) if dataset in PAPER_NAMES else ("ten", modern)
        run.once({"part": part, "dataset": dataset}, measure, run, dataset)
        if dataset == CELLS:
            run.once({"part": "cells"}, cells, run)

    for part, rows in run.frame().groupby("part"):
        if part == "cells":
            table = rows.set_index("what")[["seconds", "accuracy"]].rename_axis("fit")
            table["accuracy"] = table["accuracy"].map("{:.1f}".format, na_action="ignore")
        else:
            table = ratios(
                rows, ["release", "CUR"] if part == "ten" else ["MCFS", "lscae", "our LSCAE"]
            )
        run.publish(f"speed-{part}", table, 2)
