"""Before a network: test accuracy and reconstruction error behind 50 selected features.

It reports times, so run it on an idle machine.
"""

import time
from itertools import product

import numpy as np
import torch
from common import Row, Run, parser

from torchkaufs import MKAUFS
from torchkaufs.baselines import LSCAE, ConcreteAutoencoder, RandomSelector
from torchkaufs.evaluation._network import network_scores, split_rows

SELECTORS = {
    "MKAUFS": MKAUFS,
    "LS-CAE": LSCAE,
    "concrete autoencoder": ConcreteAutoencoder,
    "random": RandomSelector,
    "all features": None,
}


def measure(run: Run, dataset: str, method: str, seed: int) -> Row:
    X, y = run.load(dataset)
    split, cls = split_rows(len(y), y, seed), SELECTORS[method]
    columns, seconds = np.arange(X.shape[1]), np.nan
    if cls:
        started = time.perf_counter()
        columns = cls(50, device=run.device, random_state=seed).fit(X[split[0]]).selected_
        seconds = time.perf_counter() - started
    scores = network_scores(torch.tensor(X, device=run.device), y, columns, split, seed)
    return scores | {"seconds": seconds}


if __name__ == "__main__":
    run = Run("network", parser(__doc__, ["COIL20", "Isolet", "Madelon", "WarpPIE"]))
    MKAUFS(2).fit(torch.rand(20, 5))  # the first fit imports cvxpy
    for seed, dataset, method in product(range(3), run.args.datasets, SELECTORS):
        key = {"selector": method, "dataset": dataset, "split": seed}
        run.once(key, measure, run, dataset, method, seed)
    frame = run.frame().eval("accuracy = 100 * test_accuracy")
    for column, digits in [("accuracy", 1), ("reconstruction", 3), ("seconds", 2)]:
        table = frame.pivot_table(column, "selector", "dataset", sort=False)
        run.publish(f"network-{column}", table.assign(mean=table.mean(axis=1)), digits)
