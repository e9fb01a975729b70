"""Accuracy when the rows that the selector sees are spoilt. The network trains on clean rows."""

import warnings
from itertools import product

import numpy as np
import tasks
from common import Row, Run, parser

from torchkaufs import MKAUFS

FAULTS = ("clean", "3 rows × 1000", "0.1% of cells 99999")


def spoilt(X: np.ndarray, fault: str, seed: int) -> np.ndarray:
    rng, X = np.random.default_rng(seed), X.copy()
    if fault == FAULTS[1]:
        X[rng.choice(len(X), 3, replace=False)] *= 1000
    if fault == FAULTS[2]:
        X[rng.random(X.shape) < 0.001] = 99999
    return X


def measure(run: Run, dataset: str, split: int, fault: str, k: int) -> Row:
    task = tasks.task(dataset, run.args.data, split)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = MKAUFS(k, device=run.device).fit(spoilt(task.X[task.train], fault, split))
    warned = any("wild values" in str(warning.message) for warning in caught or [])
    return {"accuracy": task.accuracy(fit.selected_), "warned": int(warned)}


if __name__ == "__main__":
    run = Run("dirty", parser(__doc__, tasks.EIGHTEEN))
    for dataset, split, fault, k in product(run.args.datasets, range(3), FAULTS, (10, 50)):
        key = {"dataset": dataset, "split": split, "fault": fault, "k": k}
        run.once(key, measure, run, dataset, split, fault, k)
    frame = run.frame()
    table = frame.pivot_table("accuracy", "fault", "k").reindex(FAULTS).add_prefix("k = ")
    table["fits that warn, %"] = 100 * frame.groupby("fault")["warned"].mean()
    run.publish("dirty", table.rename_axis("training rows"))
