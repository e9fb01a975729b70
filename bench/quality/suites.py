"""Accuracy on every suite: against the last release, and with labels against trained selectors.

The seconds are those of one core, in the same process and minute as the other selectors'.
"""

import time
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import torch

import torchkaufs
from bench.shared import forms, learners, released
from bench.shared.common import Row, Run, parser, win_tie_lose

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


def table(rows: pd.DataFrame, subsets: dict[str, Any]) -> pd.DataFrame:
    """The means at k = 10 / 50, of each selector that ran on all of a subset."""
    rows = rows[rows["k"] != 25]
    cells = {}
    for label, sets in subsets.items():
        runs = rows[rows["dataset"].isin(sets)].pivot_table(
            "score", ["k", "dataset", "split"], "selector", sort=False
        )
        means = runs.dropna(axis=1).groupby("k").mean().map("{:.1f}".format)
        if len(means):
            cells[f"{label}, {len(sets)}"] = means.loc[10] + " / " + means.loc[50]
    return pd.DataFrame(cells).T.rename_axis("sets")


def wins(frame: pd.DataFrame, suites: dict[str, tuple[str, ...]]) -> pd.DataFrame:
    cells: dict[str, Row] = {}
    for (has_labels, other), k in product([(False, forms.GREEDY), (True, "LightGBM")], (10, 50)):
        rows = frame[(frame["labels"] == has_labels) & (frame["k"] == k)]
        runs = rows.pivot_table("score", ["dataset", "split"], "selector")
        lead = runs["MKAUFS"] - runs.get(other, np.nan)
        cells[f"{other}, k = {k}"] = {
            label: win_tie_lose(lead[lead.index.isin(sets, "dataset")])
            for label, sets in suites.items()
        }
    return pd.DataFrame(cells).T.rename_axis("we win, tie, lose")


def against_earlier(frame: pd.DataFrame) -> pd.DataFrame:
    """The mean difference from the last release, with its standard error over the sets."""
    runs = frame.pivot_table("score", ["labels", "k", "dataset"], "selector")
    by_case = (runs["MKAUFS"] - runs[released.EARLIER]).groupby(["labels", "k"])
    cells = by_case.mean().map("{:+.2f}".format) + by_case.sem().map(" ± {:.2f}".format)
    table = cells.str.replace("-", "−").unstack().add_prefix("k = ").rename_axis(None)
    return table.rename({False: "without labels", True: "with labels"})


def publish(run: Run, suites: dict[str, tuple[str, ...]]) -> None:
    frame = run.frame()
    unlabelled, labelled = frame[~frame["labels"]], frame[frame["labels"]]
    is_sparse = unlabelled.groupby("dataset")["zeros"].mean() > 0.5
    kinds = {"mostly zeros": is_sparse.index[is_sparse], "the others": is_sparse.index[~is_sparse]}
    run.publish("suites", table(unlabelled, suites | {"all": is_sparse.index} | kinds))
    if labelled.empty:
        return
    run.publish("suites-against", against_earlier(frame))
    usual = labelled[labelled["selector"].isin(["MKAUFS", released.EARLIER, "LightGBM"])]
    both = {"development and dirty": suites["development"] + suites["dirty"]}
    run.publish("suites-labels", table(usual, suites | both))
    clean = suites["further"] + suites["development"]
    subsets = {"clean sets": clean, "messy sets": suites["dirty"]}
    without, given = (table(rows, subsets).T for rows in (unlabelled, usual))
    names = ["MKAUFS", forms.GREEDY, "random"], ["MKAUFS", "LightGBM"]
    given = given.reindex(names[1]).rename(lambda name: f"{name}, with labels")
    headline = pd.concat([without.reindex(names[0]), given])
    run.publish("headline", headline.rename_axis("k = 10 / 50"))
    run.publish("suites-wins", wins(frame, suites))
    few = labelled[labelled["dataset"].isin(WITH_NETWORKS) & (labelled["split"] == 0)]
    few = few[few["k"] != 25]
    scores = (
        few.pivot_table("score", "selector", "k", sort=False).sort_index(axis=1).add_prefix("k = ")
    )
    scores["seconds, k = 50"] = few[few["k"] == 50].groupby("selector")["seconds"].mean()
    run.publish("suites-networks", scores)
    for name, rows in ("suites-by-set", unlabelled), ("suites-labels-by-set", usual):
        each = {name: [name] for suite in suites.values() for name in suite}
        run.publish(name, table(rows, each).rename(lambda label: label.removesuffix(", 1")))


if __name__ == "__main__":
    from bench.shared import tasks

    suites = {"further": tasks.FURTHER, "dirty": tasks.DIRTY, "development": tasks.DEVELOPMENT}
    options = released.add_option(parser(__doc__, [name for s in suites.values() for name in s]))
    names = ["MKAUFS", released.EARLIER, *UNSUPERVISED, *LEARNERS]
    options.add_argument("--methods", nargs="+", choices=names, default=names)
    run = Run("suites", options)
    with released.process(run.args.earlier) as earlier:
        for has_labels, split, dataset in product((False, True), tasks.SPLITS, run.args.datasets):
            for name in run.args.methods:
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
    publish(run, suites)
