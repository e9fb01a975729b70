"""The split and the small network with which the benchmarks measure a selection."""

import numpy as np
import torch
from torch import Tensor, nn

from torchkaufs._core.tensors import to_numpy
from torchkaufs.evaluation._network import trained

Split = tuple[np.ndarray, np.ndarray]


def split_rows(n: int, classes: np.ndarray | None, seed: int) -> Split:
    """Training and test rows: every fourth row of each shuffled class is held out."""
    order = np.random.default_rng(seed).permutation(n)
    if classes is not None:
        order = order[np.argsort(classes[order], kind="stable")]
    is_test = np.arange(n) % 4 == 3
    return np.sort(order[~is_test]), np.sort(order[is_test])


def z_scores(X: Tensor, train: np.ndarray) -> Tensor:
    """A feature that is constant in training has no scale, and counts for nothing."""
    deviation = (X[train] - X[train[0]]).std(0, correction=0)
    return ((X - X[train].mean(0)) / deviation).masked_fill(deviation == 0, 0).float()


def network_estimate(X: Tensor, y: np.ndarray, split: Split, seed: int) -> np.ndarray:
    """Of the test rows' classes, or numbers if `y` is of floats; behind all columns of `X`."""
    train, test = split
    Z = z_scores(X, train)
    generator = torch.Generator(X.device).manual_seed(seed)
    if y.dtype.kind == "f":
        mean = y[train].mean()
        scale = y[train].std()
        targets = torch.tensor((y[train, None] - mean) / scale).to(Z)
        model = trained(Z[train], targets, 1, nn.functional.mse_loss, generator)
        return mean + scale * to_numpy(model(Z[test])[:, 0])
    classes = torch.tensor(y[train], device=Z.device)
    model = trained(Z[train], classes, int(y.max()) + 1, nn.functional.cross_entropy, generator)
    return to_numpy(model(Z[test]).argmax(1))


def reconstruction_error(X: Tensor, columns: np.ndarray, split: Split, seed: int) -> float:
    """The mean squared error of the test rows, in rebuilding all z-scored features."""
    train, test = split
    Z = z_scores(X, train)
    picked = Z[:, np.sort(columns)]
    generator = torch.Generator(X.device).manual_seed(seed)
    decoder = trained(picked[train], Z[train], Z.shape[1], nn.functional.mse_loss, generator)
    return nn.functional.mse_loss(decoder(picked[test]), Z[test]).item()
