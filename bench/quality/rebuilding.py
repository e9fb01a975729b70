"""How well the picks rebuild held-out rows at every k, as a multiple of random columns' error."""

import warnings
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from bench.shared import tasks
from bench.shared.common import Row, Run, parser
from torchkaufs import MKAUFS

IMAGES = ("cifar10", "mnist5k", "usps")
SPECTRA = ("forages_nir", "fruit_spectra", "indian_pines", "salinas_a", "metref_nmr", "fsdd_logmel")
LAYERS = {"first hidden layer": 2, "second hidden layer": 4}
"""Of a network on mnist5k, each with the number of modules that end in it."""
SIZES = {"10": 10, "50": 50, "100": 100, "d / 2": 0.5, "3d / 4": 0.75}
RANDOM_DRAWS = 3
RIDGE = 1e-5
"""Relative to the mean variance of the picks."""


@cache
def network(folder: Path, split: int) -> nn.Sequential:
    task = tasks.task("mnist5k", folder, split)
    X = torch.tensor(task.X[task.train]) / 255
    y = torch.tensor(task.y[task.train])
    torch.manual_seed(split)
    layers = [nn.Linear(784, 1024), nn.ReLU(), nn.Linear(1024, 1024), nn.ReLU()]
    model = nn.Sequential(*layers, nn.Linear(1024, 10))
    optimizer = torch.optim.Adam(model.parameters())
    for batch in torch.randint(len(X), (200, 64)):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(X[batch]), y[batch]).backward()
        optimizer.step()
    return model.requires_grad_(False)


def error(train: Tensor, test: Tensor, columns: np.ndarray) -> Tensor:
    """For each column, the squared held-out error of a ridge regression on these `columns`."""
    picks = train[:, columns].double()
    gram = picks.T @ picks
    gram += RIDGE * gram.diagonal().mean() * torch.eye(len(gram))
    coefficients = torch.linalg.solve(gram, (train[:, columns].T.double() @ train.double()))
    return (test[:, columns].double() @ coefficients - test).square().sum(dim=0)


def measure(run: Run, name: str, split: int) -> list[Row]:
    task = tasks.task("mnist5k" if name in LAYERS else name, run.args.data, split)
    X = torch.tensor(task.X)
    if name in LAYERS:
        X = network(run.args.data, split)[: LAYERS[name]](X / 255)
    X = X - X[task.train].mean(dim=0)
    train = X[task.train]
    test = X[task.test]

    rows = []
    for label, size in SIZES.items():
        picks = MKAUFS(size).fit(train).selected_
        draws = [
            np.random.default_rng(seed).permutation(X.shape[1]) for seed in range(RANDOM_DRAWS)
        ]
        at_random = np.mean([error(train, test, draw[: len(picks)]).sum() for draw in draws])
        rows.append({"k": label, "ratio": float(error(train, test, picks).sum() / at_random)})
    return rows


if __name__ == "__main__":
    run = Run("rebuilding", parser(__doc__, [*IMAGES, *SPECTRA, *LAYERS]))
    warnings.simplefilter("ignore")
    for name, split in product(run.args.datasets, tasks.SPLITS):
        run.once({"dataset": name, "split": split}, measure, run, name, split)
    table = run.frame().pivot_table("ratio", "dataset", "k", sort=False)[list(SIZES)]
    run.publish("rebuilding", table.add_prefix("k = ").rename_axis("data"), 2)
