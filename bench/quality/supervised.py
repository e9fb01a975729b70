"""Selection with labels, with a few labels, with a teacher's embeddings, and for a number."""

import warnings
from itertools import product

import numpy as np
import torch
from scipy.stats import kurtosis
from torch import nn

from bench.shared import baselines, network, tasks
from bench.shared.common import Row, Run, parser
from bench.shared.tasks import KS, SPLITS
from torchkaufs import MKAUFS, sweep

FEW = 10
BASELINES = {
    "F test": baselines.f_test,
    "extra trees": baselines.extra_trees,
    "mRMR": baselines.mrmr,
}
METHODS = {
    "classes": ["MKAUFS", *BASELINES],
    "10 labels for each class": ["MKAUFS", "extra trees"],
    "a teacher's embeddings": ["MKAUFS"],
    "number": ["MKAUFS, no labels", "MKAUFS", *BASELINES],
}


def selections(run: Run, method: str, X: np.ndarray, y: np.ndarray, seed: int) -> list[np.ndarray]:
    if method in BASELINES:
        is_known = ~np.isnan(y := y.ravel())
        labels = y if is_known.all() else y[is_known].astype(int)
        order = BASELINES[method](X[is_known], labels, max(KS), seed)
        return [order[:k] for k in KS]
    selector = MKAUFS(supervised=method == "MKAUFS", device=run.device, random_state=seed)
    return [fit.selected_ for fit in sweep(selector, X, {"n_features_to_select": KS}, y)]


def few_labels(y: np.ndarray, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    rows = np.hstack([rng.permutation(np.flatnonzero(y == c))[:FEW] for c in np.unique(y)])
    return np.where(np.isin(np.arange(len(y)), rows), y, np.nan)


def trained(Z: torch.Tensor, y: torch.Tensor, width: int, loss: nn.Module, seed: int) -> nn.Module:
    return network.trained(Z, y, width, loss, torch.Generator().manual_seed(seed))


def embeddings(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    """The hidden layer of the usual network, behind all columns."""
    Z = network.z_scores(torch.tensor(X), np.arange(len(X)))
    return (
        trained(Z, torch.tensor(y), y.max() + 1, nn.CrossEntropyLoss(), seed)[:-1](Z)
        .detach()
        .numpy()
    )


def classification(run: Run, task: tasks.Task, given: str, method: str) -> list[Row]:
    X, y = task.X[task.train], task.y[task.train]
    if given != "classes":
        y = embeddings(X, y, task.seed) if "teacher" in given else few_labels(y, task.seed)
    chosen = selections(run, method, X, y, task.seed)
    return [{"k": len(columns), "score": task.accuracy(columns)} for columns in chosen]


def regression(run: Run, task: tasks.Task, method: str) -> list[Row]:
    """The held-out R² for one column: of the 20 least heavy-tailed among those that vary most."""
    widest = np.argsort(-task.X.std(0))[:100]
    plain = widest[np.argsort(kurtosis(task.X[:, widest].astype(float)))[:20]]
    column = np.random.default_rng(task.seed).choice(plain)
    X, y = (
        np.delete(task.X, column, 1),
        network.z_scores(torch.tensor(task.X[:, [column]]), task.train),
    )
    rows = []
    for columns in selections(run, method, X[task.train], y[task.train].numpy(), task.seed):
        Z = network.z_scores(torch.tensor(X[:, columns]), task.train)
        model = trained(Z[task.train], y[task.train], 1, nn.MSELoss(), task.seed)
        error = (model(Z[task.test]) - y[task.test]).square().mean() / y[task.test].var(
            correction=0
        )
        rows.append({"k": len(columns), "score": 100 * max(0, 1 - error.item())})
    return rows


def measure(run: Run, dataset: str, split: int, given: str, method: str) -> list[Row]:
    task = tasks.task(dataset, run.args.data, split)
    return (
        regression(run, task, method)
        if given == "number"
        else classification(run, task, given, method)
    )


def publish(run: Run) -> None:
    frame = run.frame()
    is_madelon = frame["dataset"] == "madelon"
    means, madelon = (
        rows.pivot_table("score", ["y", "selector"], "k", sort=False).add_prefix("k = ")
        for rows in (frame[~is_madelon], frame[is_madelon])
    )
    run.publish("supervised-number", means.loc["number"].reindex(METHODS["number"]))
    table = means.join(madelon["k = 10"].rename("Madelon, k = 10"))
    table = table.reindex([(y, m) for y in METHODS if y != "number" for m in METHODS[y]])
    table.index = [m if y == "classes" else f"{m}, {y}" for y, m in table.index]
    run.publish("supervised", table.rename_axis("selector"))


if __name__ == "__main__":
    run = Run("supervised", parser(__doc__, [*tasks.DEVELOPMENT, "madelon"]))
    warnings.simplefilter("ignore")  # the F test warns of constant columns
    for dataset, split, given in product(run.args.datasets, SPLITS, METHODS):
        is_slow = given in ("number", "a teacher's embeddings")
        if (is_slow and split) or (dataset == "madelon" and given != "classes"):
            continue
        for method in METHODS[given]:
            key = {"dataset": dataset, "split": split, "y": given, "selector": method}
            run.once(key, measure, run, dataset, split, given, method)
    publish(run)
