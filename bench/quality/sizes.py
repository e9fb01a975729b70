"""How many to pick: the first picks of a large fit, a budget, and `choose_k`."""

from itertools import product

import numpy as np
import pandas as pd

from bench.shared import tasks
from bench.shared.common import Row, Run, parser
from torchkaufs import MKAUFS
from torchkaufs.evaluation import choose_k

MOST, BUDGET, PREFIXES = 256, 30, (5, 10, 20, 50)


def selector(run: Run, task: tasks.Task, k: int, **options: object) -> MKAUFS:
    return MKAUFS(min(k, task.X.shape[1]), device=run.device, **options)


def prefixes(run: Run, task: tasks.Task) -> list[Row]:
    X = task.X[task.train]
    whole = selector(run, task, MOST).fit(X).selected_
    return [
        {
            "k": k,
            "a fit with that k": task.accuracy(selector(run, task, k).fit(X).selected_),
            "the first k of 256": task.accuracy(whole[:k]),
        }
        for k in PREFIXES
    ]


def budget(run: Run, task: tasks.Task) -> list[Row]:
    X, costs = task.X[task.train], 10 ** np.random.default_rng(task.seed).random(task.X.shape[1])
    orders = {
        "`feature_costs` and `budget`": selector(
            run, task, MOST, feature_costs=costs, budget=BUDGET
        )
        .fit(X)
        .selected_,
        "the cost-blind picks, in order": selector(run, task, BUDGET).fit(X).selected_,
        "the cheapest columns": np.argsort(costs),
    }
    bought = {name: order[costs[order].cumsum() <= BUDGET] for name, order in orders.items()}
    return [
        {"selection": n, "k": len(bought[n]), "accuracy": task.accuracy(bought[n])} for n in bought
    ]


def chosen(run: Run, task: tasks.Task) -> list[Row]:
    X, largest = task.X[task.train], selector(run, task, MOST)
    k, picks = choose_k(largest, X, task.y[task.train]).k, largest.fit(X).selected_
    doubling = {min(2**power, len(picks)) for power in range(9)}
    scores = {size: task.accuracy(picks[:size]) for size in {k, *doubling}}
    sizes = {
        "`choose_k`": k,
        "the best of 1, 2, 4, ... 256, picked with the test labels": max(
            sorted(doubling), key=scores.get
        ),
        "always 64": 64,
    }
    return [{"selection": name, "k": k, "accuracy": scores[k]} for name, k in sizes.items()]


PARTS = {"prefixes": (prefixes, 1), "budget": (budget, 3), "choose-k": (chosen, 2)}
"""With the number of splits."""


def means(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.groupby("selection", sort=False)[["accuracy", "k"]].mean()


if __name__ == "__main__":
    run = Run("sizes", parser(__doc__, [*tasks.DEVELOPMENT, "madelon"]))
    for dataset, (part, (measure, splits)) in product(run.args.datasets, PARTS.items()):
        for split in range(splits if dataset != "madelon" or part == "choose-k" else 0):
            key = {"part": part, "dataset": dataset, "split": split}
            run.once(key, measure, run, tasks.task(dataset, run.args.data, split))
    frame = run.frame()
    madelon, parts = (
        frame[frame["dataset"] == "madelon"],
        frame[frame["dataset"] != "madelon"].groupby("part"),
    )
    table = (
        parts.get_group("prefixes").groupby("k")[["a fit with that k", "the first k of 256"]].mean()
    )
    run.publish("prefixes", table.rename(int))
    run.publish("budget", means(parts.get_group("budget")))
    run.publish(
        "choose-k", means(parts.get_group("choose-k")).join(means(madelon).add_prefix("Madelon: "))
    )
