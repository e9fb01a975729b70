"""Does selecting again pay? A network keeps 32 of its 256 first hidden units, chosen in four ways.

Each way trains the same network for the same steps. `reselect` gets the batch's labels, as the
network does. The switch is the test accuracy that one call costs, before any further step.
"""

import time
from itertools import product

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from bench.shared import leads, tasks
from bench.shared.common import Row, Run, parser
from torchkaufs import FeatureSelector
from torchkaufs.functional import select
from torchkaufs.nn import reselect

SETS = ("mnist5k", "Isolet", "mfeat", "indian_pines")
UNITS = 256
K = 32
STEPS = 1200
BATCH = 128
SELECTING_ROWS = 512
SELECTING_STEPS = {
    "random units": [],
    "selecting once": [100],
    "selecting again": range(100, 1000, 100),
}
CONCRETE = "concrete layer"


class Concrete(nn.Module):
    """The selector layer of Abid, Balın and Zou (2019), whose temperature falls from 10 to 0.01."""

    def __init__(self) -> None:
        super().__init__()
        self.logits = nn.Parameter(0.01 * torch.randn(K, UNITS))
        self.progress = 0.0

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x[:, self.logits.argmax(dim=1)]
        temperature = 10 * 0.001**self.progress
        return x @ nn.functional.gumbel_softmax(self.logits, temperature).T


def tensors(run: Run, dataset: str, seed: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    task = tasks.task(dataset, run.args.data, seed)
    train = task.X[task.train]
    scale = train.std(axis=0)
    Z = ((task.X - train.mean(axis=0)) / np.where(scale > 0, scale, 1)).clip(-8, 8)
    parts = (Z[task.train], task.y[task.train], Z[task.test], task.y[task.test])
    return tuple(torch.tensor(part, device=run.device) for part in parts)


def measure(run: Run, dataset: str, way: str, seed: int) -> Row:
    X, y, X_test, y_test = tensors(run, dataset, seed)
    Y = nn.functional.one_hot(y).float()
    torch.manual_seed(seed)
    body = nn.Sequential(nn.Linear(X.shape[1], UNITS), nn.ReLU())
    following = nn.Linear(K, 128)
    head = nn.Sequential(nn.ReLU(), nn.Linear(128, Y.shape[1]))
    batches = torch.randint(len(X), (STEPS, BATCH))
    layer = Concrete() if way == CONCRETE else FeatureSelector(torch.randperm(UNITS)[:K], UNITS)
    model = nn.Sequential(body, layer, following, head).to(run.device)
    weights = [*body.parameters(), *following.parameters(), *head.parameters()]
    # At the network's own rate, the logits would not leave their start.
    groups = [{"params": weights}, {"params": [*layer.parameters()], "lr": 0.1}]
    optimizer = torch.optim.AdamW(groups, 3e-3, fused=True)

    @torch.no_grad()
    def accuracy() -> float:
        model.eval()
        is_right = model(X_test).argmax(dim=1) == y_test
        model.train()
        return 100 * is_right.float().mean().item()

    seconds = 0.0
    switches = []
    n_replaced = 0
    for step, batch in enumerate(batches):
        if step in SELECTING_STEPS.get(way, []):
            rows = torch.randperm(len(X))[:SELECTING_ROWS]
            before = accuracy()
            earlier = set(layer.indices.tolist())
            started = time.perf_counter()
            reselect(layer, body(X[rows]), following, optimizer, Y[rows])
            seconds += time.perf_counter() - started
            switches.append(before - accuracy())
            n_replaced += len(earlier - set(layer.indices.tolist()))
        started = time.perf_counter()
        layer.progress = step / STEPS
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(X[batch]), y[batch]).backward()
        optimizer.step()
        seconds += time.perf_counter() - started
    row = {"accuracy": accuracy(), "seconds": seconds}
    if switches:
        row["units replaced"] = n_replaced
        row["mean switch"] = np.mean(switches)
        row["worst switch"] = max(switches)
    return row


def between_batches(run: Run, dataset: str, seed: int, is_swapped: bool) -> list[Row]:
    """The share of 32 input columns that change from one batch to another, and their accuracy.

    Each pair of batches is taken in both orders, so that the luckier one favours neither way.
    """
    task = tasks.task(dataset, run.args.data, seed)
    rows = np.random.default_rng(seed).permutation(task.train)[: 2 * SELECTING_ROWS]
    first, second = torch.tensor(task.X[rows], device=run.device).chunk(2)
    if is_swapped:
        first, second = second, first
    previous = select(first, K).indices
    picks = {"afresh": select(second, K), "with `previous`": select(second, K, previous=previous)}
    return [
        {
            "second batch": name,
            "picks that change": 100
            * (~torch.isin(result.indices, previous)).float().mean().item(),
            "accuracy": task.accuracy(result.indices.cpu().numpy()),
        }
        for name, result in picks.items()
    ]


def leads_over(reference: str, frame: pd.DataFrame, column: str) -> pd.Series:
    """The lead in accuracy of each other value of `column`."""
    accuracy = frame.pivot_table("accuracy", ["dataset", "seed"], column)
    return accuracy.drop(columns=reference).sub(accuracy[reference], axis=0).apply(leads.summary)


if __name__ == "__main__":
    options = parser(__doc__, SETS)
    run = Run("staying", options)
    sets = [*SETS, "usps", "banking_minilm", "sc_pbmc_sorted", "cora_words"]
    for dataset, seed, is_swapped in product(sets, tasks.SPLITS, (False, True)):
        key = {"dataset": dataset, "seed": seed, "swapped": is_swapped}
        run.once(key, between_batches, run, dataset, seed, is_swapped)
    means = run.frame().groupby("second batch")[["picks that change", "accuracy"]].mean()
    means[f"lead over afresh {leads.COUNTS}"] = leads_over("afresh", run.frame(), "second batch")
    run.publish("staying", means)

    run = Run("loop", options)
    for dataset, seed, way in product(
        run.args.datasets, tasks.SPLITS, [*SELECTING_STEPS, CONCRETE]
    ):
        run.once({"dataset": dataset, "seed": seed, "way": way}, measure, run, dataset, way, seed)
    frame = run.frame()
    by_way = frame.groupby("way", sort=False)
    summary = by_way[["accuracy", "seconds", "units replaced", "mean switch"]].mean()
    summary.insert(1, f"lead over random {leads.COUNTS}", leads_over("random units", frame, "way"))
    summary["worst switch"] = by_way["worst switch"].max()
    by_set = frame.pivot_table("accuracy", "way", "dataset", sort=False)
    run.publish("loop", pd.concat([by_set, summary.rename(columns={"accuracy": "mean"})], axis=1))
