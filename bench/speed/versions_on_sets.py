"""The time of a fit on each real data set, against the last release and one randomised SVD.

The two releases have a process each, and take turns. Run it on an idle machine.
"""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import torch

import torchkaufs
from bench.shared import released
from bench.shared.common import Row, Run, parser, show

K = 50
MANY_ROWS = 2000
TURNS = 3


def seconds(work: str, X: np.ndarray, y: np.ndarray) -> float:
    warnings.simplefilter("ignore")
    started = time.perf_counter()
    if work == "SVD":
        torch.svd_lowrank(torch.from_numpy(X), min(K + 20, *X.shape), 3)
    elif work == "with labels":
        y = y[:, None] if y.dtype.kind == "f" else y  # which says numbers
        torchkaufs.MKAUFS(K, supervised=True, random_state=0).fit(X, y)
    else:
        torchkaufs.MKAUFS(0.5 if work == "default k" else K, random_state=0).fit(X)
    return time.perf_counter() - started


def measure(task: Any, earlier: Any, present: Any) -> Row:
    X, y = task.X[task.train], task.y[task.train]
    jobs = {
        "earlier, no labels": (earlier, "no labels"),
        "earlier, with labels": (earlier, "with labels"),
        **{work: (present, work) for work in ("no labels", "with labels", "default k", "SVD")},
    }

    def turn(worker: Any, work: str) -> float:
        time.sleep(0.02)  # the other process's threads still spin
        return worker.submit(seconds, work, X, y).result()

    times = np.median([[turn(*job) for job in jobs.values()] for _ in range(TURNS)], axis=0)
    return {"rows": len(X)} | dict(zip(jobs, times, strict=True))


def summary(frame: pd.DataFrame) -> pd.DataFrame:
    """Each ratio as its geometric mean, with the least and the most."""
    ratios = {
        f"{released.EARLIER} over ours, no labels": ("earlier, no labels", "no labels"),
        f"{released.EARLIER} over ours, with labels": ("earlier, with labels", "with labels"),
        "the default k over k = 50": ("default k", "no labels"),
        "ours over one SVD": ("no labels", "SVD"),
    }
    is_tall = frame["rows"] > MANY_ROWS
    columns = {}
    for label, rows in (f"over {MANY_ROWS:,} rows", frame[is_tall]), ("fewer", frame[~is_tall]):
        each = {name: rows[above] / rows[below] for name, (above, below) in ratios.items()}
        columns[f"{label}, {len(rows)} sets"] = {
            name: f"{np.exp(np.log(r).mean()):.2f} ({r.min():.2f} to {r.max():.2f})"
            for name, r in each.items()
        }
    return pd.DataFrame(columns).rename_axis("ratio of times")


if __name__ == "__main__":
    from bench.shared import tasks

    names = [*tasks.FURTHER, *tasks.DIRTY, *tasks.DEVELOPMENT]
    run = Run("versions_on_sets", released.add_option(parser(__doc__, names)), flush_denormal=False)
    with released.process(run.args.earlier) as earlier, released.process(None) as present:
        for dataset in run.args.datasets:
            task = tasks.task(dataset, run.args.data, 0)
            run.once({"dataset": dataset}, measure, task, earlier, present)
    show("the time of a fit", summary(run.frame()))
