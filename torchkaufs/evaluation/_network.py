"""How well small networks do on the held-out rows, behind the picks of each fold."""

from collections.abc import Callable, Sequence
from itertools import chain, islice, repeat

import numpy as np
import torch
from torch import Tensor, nn

from .._core.memory import require_memory
from .._core.precision import plain_arithmetic
from .._core.tensors import to_numpy, upload
from .._input.stored import StoredFeatures
from ..baselines._networks import linear, shuffled_batches, training
from ._folds import Folds, sample_of
from ._formulas import ratio, weighted_mean
from ._resampling import Score
from ._scaling import scaled_columns
from ._task import Task

# These are the settings of the network that measures accuracy in the benchmarks.
_HIDDEN = 128
_BATCH = 128
_STEPS = 600
_LEARNING_RATE = 3e-3
_WEIGHT_DECAY = 0.1
_MOST_TRAINING_ROWS = 20_000
"""The steps see each of so many rows only about four times."""
_BYTES_PER_CELL = 32
"""While the columns are read and scaled."""


@plain_arithmetic()
def network_scores(
    folds: Folds, selections: Sequence[np.ndarray], has_classes: bool
) -> dict[str, Score]:
    """From the columns of each fold: the test accuracy, and the error in rebuilding all columns.

    That error is a share of the held-out rows' own sum of squares, so 1 is no better than the mean.
    """
    task = folds.task
    squared_errors = []
    squared_lengths = []
    predicted = []
    for fold, columns in enumerate(selections):
        rows = _training_rows(folds, fold)
        table = task.source.rows(np.concatenate([rows, folds.tests[fold]]))
        sizes = [len(rows), len(folds.tests[fold])]
        train, test = _scaled(table, columns, len(rows), task).split(sizes)
        all_columns = np.arange(table.shape[1])
        whole_train, whole_test = _scaled(table, all_columns, len(rows), task).split(sizes)
        generator = torch.Generator(task.device).manual_seed(task.seed + fold)

        width = whole_train.shape[1]
        decoder = trained(train, whole_train, width, nn.functional.mse_loss, generator)
        squared_errors.append(to_numpy((decoder(test) - whole_test).square().sum(dim=1)))
        squared_lengths.append(to_numpy(whole_test.square().sum(dim=1)))
        if has_classes:
            classes = upload(task.target.classes[0][rows], task.device)
            width = len(task.target.labels[0])
            classifier = trained(train, classes, width, nn.functional.cross_entropy, generator)
            predicted.append(to_numpy(classifier(test).argmax(dim=1)))

    errors = np.concatenate(squared_errors)
    lengths = np.concatenate(squared_lengths)
    scores = {"reconstruction": folds.resamples.score(lambda W: ratio(errors @ W, lengths @ W))}
    if has_classes:
        is_right = np.concatenate(predicted) == folds.truth.classes[0]
        scores["test_accuracy"] = folds.resamples.score(lambda W: weighted_mean(W, is_right))
    return scores


def _training_rows(folds: Folds, fold: int) -> np.ndarray:
    """Where weights differ, each row is drawn about as often as its weight says."""
    rows, weights = sample_of(folds.task, folds.splits.pairs[fold].train, _MOST_TRAINING_ROWS)
    if not np.ptp(weights):
        return rows
    n_draws = min(4 * len(rows), _MOST_TRAINING_ROWS)  # so that few rows are missed
    places = (np.arange(n_draws) + 0.5) * weights.sum() / n_draws
    return rows[weights.cumsum().searchsorted(places)]


def _scaled(table: StoredFeatures, columns: np.ndarray, n_train: int, task: Task) -> Tensor:
    n = table.shape[0]
    if not len(columns):  # a selector that tests its columns may pass none
        return torch.zeros(n, 1, dtype=torch.float32, device=task.device)
    what = f"A network on a dense {n:,} × {len(columns):,} matrix"
    remedy = "Use fewer rows or features."
    require_memory(_BYTES_PER_CELL * n * len(columns), table.device, what, remedy)
    return scaled_columns(table, columns, n_train, task.categorical).to(task.device)


def trained(
    Z: Tensor,
    targets: Tensor,
    n_outputs: int,
    loss: Callable[[Tensor, Tensor], Tensor],
    generator: torch.Generator,
) -> nn.Module:
    """A network with one hidden layer of ReLUs, fitted to the `targets` by AdamW."""
    with training():
        hidden = linear(Z.shape[1], _HIDDEN, Z, generator)
        model = nn.Sequential(hidden, nn.ReLU(), linear(_HIDDEN, n_outputs, Z, generator))
        optimizer = torch.optim.AdamW(
            model.parameters(), lr=_LEARNING_RATE, weight_decay=_WEIGHT_DECAY, fused=True
        )
        epochs = (shuffled_batches(len(Z), _BATCH, generator) for _ in repeat(None))
        for rows in islice(chain.from_iterable(epochs), _STEPS):
            optimizer.zero_grad()
            loss(model(Z[rows]), targets[rows]).backward()
            optimizer.step()
    return model
