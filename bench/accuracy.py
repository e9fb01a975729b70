"""The held-out accuracy of a network behind k selected columns, on the ten."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import peers
import tasks
from common import Row, Run, parser

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.baselines import LSCAE, ConcreteAutoencoder, RandomSelector, VarianceSelector

SELECTORS: dict[str, Callable[..., Any]] = {
    "MKAUFS": MKAUFS,
    "KAUFS": KAUFS,
    "normalized": partial(MKAUFS, alignment="normalized"),
    "variance": lambda k, device, random_state: VarianceSelector(k, device=device),
    "random": RandomSelector,
    "LS-CAE": LSCAE,
    "concrete autoencoder": ConcreteAutoencoder,
}
SPLITS, RANDOM_DRAWS = range(3), 3
CONTROLS, AUTOENCODERS = ["variance", "random"], ["LS-CAE", "concrete autoencoder"]
METHODS = ["MKAUFS", "KAUFS", "normalized", "CUR", *CONTROLS, *AUTOENCODERS]


def select(run: Run, X: np.ndarray, method: str, k: int, seed: int) -> np.ndarray:
    if method == "CUR":
        return peers.cur(X, k)
    return SELECTORS[method](k, device=run.device, random_state=seed).fit(X).selected_


def measure(run: Run, dataset: str, split: int, method: str, k: int) -> Row:
    task = tasks.task(dataset, run.args.data, split)
    seeds = (
        range(RANDOM_DRAWS * split, RANDOM_DRAWS * (split + 1)) if method == "random" else [split]
    )
    selections = [select(run, task.X[task.train], method, k, seed) for seed in seeds]
    return {"accuracy": np.mean([task.accuracy(columns) for columns in selections])}


def by_set(rows: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
    table = rows.pivot_table("accuracy", "dataset", "selector")
    table = table.reindex(index=tasks.TEN, columns=methods).dropna(how="all")
    table.loc["**mean**"] = table.mean(skipna=False)
    return table.rename_axis("data set")


def publish(run: Run) -> None:
    frame = run.frame()
    fifty = frame[frame["k"] == 50]
    run.publish("accuracy", by_set(fifty, ["MKAUFS", "CUR", *CONTROLS]))
    first_split = by_set(fifty[fifty["split"] == 0], ["MKAUFS", "CUR", *CONTROLS, *AUTOENCODERS])
    run.publish("accuracy-autoencoders", first_split)
    run.publish("accuracy-alignments", by_set(fifty, ["MKAUFS", "KAUFS", "normalized"]))
    by_k = frame.pivot_table("accuracy", "selector", "k").reindex(["MKAUFS", *CONTROLS])
    run.publish("accuracy-by-k", by_k.add_prefix("k = "))


if __name__ == "__main__":
    options = parser(__doc__, tasks.TEN)
    options.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    run = Run("accuracy", options)
    for dataset, split, method in product(run.args.datasets, SPLITS, run.args.methods):
        if method in AUTOENCODERS and split:  # they take minutes where the others take seconds
            continue
        for k in (50, 10, 200) if method in ("MKAUFS", *CONTROLS) else (50,):
            key = {"selector": method, "dataset": dataset, "split": split, "k": k}
            run.once(key, measure, run, dataset, split, method, k)
    publish(run)
