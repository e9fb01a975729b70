"""Accuracy when the rows that the selector sees are spoilt. The network trains on clean rows."""

import warnings
from itertools import product

import numpy as np

from bench.shared import forms, tasks
from bench.shared.common import Row, Run, parser
from bench.shared.tasks import KS, SPLITS

FAULTS = ("3 rows × 1000", "0.1% of cells 99999", "each column × 10^U(−2, 2)")
SELECTORS = [("MKAUFS", forms.RAW), *product([forms.GREEDY], forms.FORMS[forms.GREEDY])]


def spoilt(X: np.ndarray, fault: str, seed: int) -> np.ndarray:
    rng, X = np.random.default_rng(seed), X.copy()
    if fault == FAULTS[0]:
        X[rng.choice(len(X), 3, replace=False)] *= 1000
    if fault == FAULTS[1]:
        X[rng.random(X.shape) < 0.001] = 99999
    if fault == FAULTS[2]:
        X *= 10 ** rng.uniform(-2, 2, X.shape[1])
    return X


def measure(run: Run, dataset: str, split: int, fault: str, name: str, form: str) -> list[Row]:
    task = tasks.task(dataset, run.args.data, split)
    X = spoilt(task.X[task.train], fault, split)
    with warnings.catch_warnings(record=True, action="always") as caught:
        picks = forms.select_each(name, form, X, KS, split, device=run.device)
    warned = int(any("outliers" in str(warning.message) for warning in caught or []))
    return [{"k": len(p), "accuracy": task.accuracy(p), "warned": warned} for p in picks]


def publish(run: Run) -> None:
    frame = run.frame()
    frame["label"] = forms.labels(frame)
    means = frame.pivot_table("accuracy", "fault", ["k", "label"], sort=False).map("{:.1f}".format)
    table = (means[KS[0]] + " / " + means[KS[1]]).reindex(FAULTS)
    ours = frame[frame["selector"] == "MKAUFS"]
    table["our fits that warn, %"] = 100 * ours.groupby("fault")["warned"].mean()
    run.publish("dirty", table.rename_axis("training rows"), 0)


if __name__ == "__main__":
    run = Run("dirty", parser(__doc__, tasks.DEVELOPMENT))
    for dataset, split, fault in product(run.args.datasets, SPLITS, FAULTS):
        for name, form in SELECTORS:
            key = {"selector": name, "form": form, "dataset": dataset, "split": split}
            run.once(key | {"fault": fault}, measure, run, dataset, split, fault, name, form)
    publish(run)
