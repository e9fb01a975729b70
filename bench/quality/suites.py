"""Accuracy on every suite, without labels and with them, beside other selectors.

With --earlier, it also measures the last release and prints our lead over it.
The seconds are those of one core, in the same process and minute as the other selectors'.
"""

import time
import warnings
from contextlib import nullcontext
from itertools import product
from typing import Any

import numpy as np
import torch

import torchkaufs
from bench.shared import forms, learners, released
from bench.shared.common import Row, Run, parser

LEARNERS = {
    "LightGBM": learners.lightgbm,
    "Sequential Attention": learners.sequential_attention,
    "SAND": learners.sand,
}
UNSUPERVISED = (forms.GREEDY, "random")
WITH_NETWORKS = ("mnist5k", "indian_pines", "Isolet", "mfeat", "lifting", "crime")


def picks(name: str, X: np.ndarray, y: Any, k: int, seed: int) -> tuple[np.ndarray, float]:
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    started = time.perf_counter()
    if name in LEARNERS:
        columns = LEARNERS[name](X, y, k, seed)
    elif name in UNSUPERVISED:
        columns = forms.select(name, forms.RAW, X, k, seed)
    else:
        y = y[:, None] if y is not None and y.dtype.kind == "f" else y  # which says numbers
        options = {"supervised": y is not None, "nan_policy": "omit", "random_state": seed}
        columns = torchkaufs.MKAUFS(k, **options).fit(X, y).selected_
    return columns, time.perf_counter() - started


def measure(task: Any, name: str, has_labels: bool, earlier: Any) -> list[Row]:
    is_network = name in LEARNERS and name != "LightGBM"
    is_filled = task.given is None or is_network or name in forms.FORMS.keys() - {"MKAUFS"}
    X = (task.X if is_filled else task.given)[task.train]
    rows, y = [], task.y[task.train] if has_labels else None
    for k in (50, 10, 25) if name in ("MKAUFS", released.EARLIER) else (50, 10):
        if k != 10 or is_network or name == "random":  # the others' first 10 are those for k = 10
            job = (picks, name, X, y, k, task.seed)
            columns, seconds = (
                earlier.submit(*job).result() if name == released.EARLIER else picks(*job[1:])
            )
        row = {"k": k, "score": task.accuracy(columns[:k]), "seconds": seconds}
        rows.append(row | {"zeros": np.mean(X == 0)})
    return rows


if __name__ == "__main__":
    from bench.quality import suites_tables
    from bench.shared import tasks

    options = parser(__doc__, [*tasks.FURTHER, *tasks.DIRTY, *tasks.DEVELOPMENT])
    released.add_option(options, required=False)
    names = ["MKAUFS", released.EARLIER, *UNSUPERVISED, *LEARNERS]
    options.add_argument("--methods", nargs="+", choices=names)
    run = Run("suites", options)
    checkout = run.args.earlier
    methods = run.args.methods or [name for name in names if checkout or name != released.EARLIER]
    if released.EARLIER in methods and not checkout:
        options.error(f"measuring {released.EARLIER} needs --earlier")
    with released.process(checkout) if checkout else nullcontext() as earlier:
        for has_labels, split, dataset in product((False, True), tasks.SPLITS, run.args.datasets):
            for name in methods:
                is_skipped = name in names[-2:] and (split or dataset not in WITH_NETWORKS)
                if not (is_skipped or name in (UNSUPERVISED if has_labels else LEARNERS)):
                    key = {
                        "selector": name,
                        "labels": has_labels,
                        "dataset": dataset,
                        "split": split,
                    }
                    task = tasks.task(dataset, run.args.data, split)
                    run.once(key, measure, task, name, has_labels, earlier)
    suites_tables.publish(run, WITH_NETWORKS)
    if checkout:
        suites_tables.show_against_earlier(run.frame())
