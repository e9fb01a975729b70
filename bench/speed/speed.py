"""The time of each selector in accuracy.py, of other fits, and of the package `lscae`.

Each ratio comes from one run, with the same threads for all. Run it on an idle machine.
"""

import warnings
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
import torch
from scipy.stats import gmean

from bench.shared import accuracy_tables, baselines, forms, tasks
from bench.shared.common import Row, Run, parser
from bench.shared.tasks import KS
from bench.shared.timing import in_turns, seconds
from torchkaufs import MKAUFS, explain
from torchkaufs._input import loading
from torchkaufs.baselines import LSCAE
from torchkaufs.datasets import PAPER_NAMES

EPOCHS, FEW_EPOCHS = 300, (1, 6)
LONG = 2.0
"""Seconds. A fit that takes longer is timed only once."""
SMALL = np.random.default_rng(0).random((64, 60))
WORK = {
    "supervised": "a supervised fit, with the classes",
    "default k": "a fit with the default k, half the columns",
    "no search for outliers": "a fit without the search for outliers",
    "`explain`": "`explain`, of the default fit",
    "SVD": "`torch.svd_lowrank(X, 70, 3)`",
}


def fit_time(run: Run, dataset: str, name: str, form: str, k: int) -> Row:
    task = tasks.task(dataset, run.args.data, 0)
    fit = partial(forms.select, name, form, task.X[task.train], k, 0, device=run.device)
    if name in forms.AUTOENCODERS:
        short, long = (seconds(run.device, partial(fit, epochs=n), pause=0.15) for n in FEW_EPOCHS)
        each = (long - short) / np.ptp(FEW_EPOCHS)
        return {"seconds": short + each * (EPOCHS - FEW_EPOCHS[0])}
    times = [seconds(run.device, fit, pause=0.15)]
    times += [seconds(run.device, fit, pause=0) for _ in range(2 * (times[0] < LONG))]
    return {"seconds": np.median(times)}


def time_selectors(run: Run) -> None:
    """Each in its better form."""
    better = accuracy_tables.reported(run).groupby(["selector", "k"])["form"].first()
    for name in forms.FORMS:  # pay for imports before any timing
        forms.select(name, better[name, KS[0]], SMALL, 5, 0, device=run.device)
    sets = [name for name in run.args.datasets if name in tasks.DEVELOPMENT]
    for dataset, k, name in product(sets, KS, forms.FORMS):
        is_too_slow = name in forms.AUTOENCODERS and dataset not in tasks.WITH_AUTOENCODERS
        if name != "random" and not is_too_slow:
            key = {"selector": name, "form": better[name, k], "dataset": dataset, "k": k}
            run.once(key, fit_time, run, dataset, name, key["form"], k)
    accuracy_tables.publish(run)


def unguarded(selector: MKAUFS, X: np.ndarray) -> None:
    with mock.patch.multiple(loading, find_outliers=mock.Mock(), report_outliers=lambda *_: False):
        selector.fit(X)


def modern(run: Run, dataset: str) -> Row:
    task, device = tasks.task(dataset, run.args.data, 0), run.device
    X, y = task.X[task.train], task.y[task.train]
    tensor = torch.tensor(X, device=device)
    fits = {
        "MKAUFS": lambda: MKAUFS(50, device=device).fit(X),
        "no search for outliers": lambda: unguarded(MKAUFS(50, device=device), X),
        "SVD": lambda: torch.svd_lowrank(tensor, 70, 3),
        "supervised": lambda: MKAUFS(50, supervised=True, device=device).fit(X, y),
        "default k": lambda: MKAUFS(device=device).fit(X),
        "`explain`": partial(explain, MKAUFS(50, device=device).fit(X), X),
    }
    return in_turns(device, fits, pause=0.15)


def classic(run: Run, dataset: str) -> Row:
    X, epochs, device = run.load(dataset)[0], run.args.epochs, run.device
    ours = LSCAE(50, epochs=epochs, device=device)
    return {
        "MKAUFS": seconds(device, lambda: MKAUFS(50, device=device).fit(X), 5),
        "MCFS": seconds(device, lambda: baselines.mcfs(X, 50), 3),
        "lscae": seconds(device, lambda: baselines.lscae(X, 50, epochs, device)) * EPOCHS / epochs,
        "our LSCAE": seconds(device, lambda: ours.fit(X)) * EPOCHS / epochs,
    }


def multiple(ratio: float) -> str:
    return f"{ratio:,.{0 if ratio > 20 else 1 if ratio > 5 else 2}f}×"


def publish_modern(run: Run, times: pd.DataFrame) -> None:
    ratios = times[list(WORK)].div(times["MKAUFS"], axis=0).rename(columns=WORK)
    table = {"geometric mean": ratios.apply(gmean), "least": ratios.min(), "most": ratios.max()}
    run.publish("speed", pd.DataFrame(table).map(multiple).rename_axis("work"))


def publish_classic(run: Run, times: pd.DataFrame) -> None:
    table = times[["MKAUFS", "MCFS", "lscae", "our LSCAE"]].rename_axis("data set")
    table.loc["**geometric mean**"] = gmean(table)
    slower = table.drop(columns="MKAUFS").div(table["MKAUFS"], axis=0).map(multiple)
    slower = slower.rename(columns=lambda name: name + ", extrapolated" * (name != "MCFS"))
    run.publish("speed-eight", table := table[["MKAUFS"]].add_suffix(", s").join(slower), 2)
    run.publish("speed-eight-mean", table.tail(1).set_axis(["geometric mean"]), 2)


if __name__ == "__main__":
    options = parser(__doc__, [*tasks.DEVELOPMENT, *PAPER_NAMES])
    options.add_argument("--epochs", type=int, default=10, help="timed, and scaled to 300")
    warnings.simplefilter("ignore")
    time_selectors(Run("fit_times", options))
    run = Run("speed", options, flush_denormal=False)
    baselines.mcfs(SMALL, 5), baselines.lscae(SMALL, 5, 1, run.device)
    for dataset in run.args.datasets:
        part, measure = ("eight", classic) if dataset in PAPER_NAMES else ("eighteen", modern)
        run.once({"part": part, "dataset": dataset}, measure, run, dataset)

    for part, rows in run.frame().groupby("part"):
        (publish_classic if part == "eight" else publish_modern)(run, rows.set_index("dataset"))
