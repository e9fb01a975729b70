"""Drawing rows: from a matrix at once, or from a DataLoader as it goes by.

Row i gets the i-th random key, and the rows with the smallest keys are the sample. So a matrix
and a loader over it give the same sample for the same seed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from .moments import Moments, Names
from .sources import DenseSource, Source, open_matrix


class Sample(NamedTuple):
    source: Source
    rows: np.ndarray | None
    """Which of the caller's rows `source` holds; None for all."""
    moments: Moments
    """Of all the caller's rows."""


@dataclass(frozen=True)
class Draw:
    """Which rows to use: a `fraction` of them, and at most `limit`."""

    seed: int
    limit: int | None = None
    fraction: float = 1.0

    def size(self, n: int) -> int:
        return min(max(2, round(self.fraction * n)), self.limit or n)


def sample_matrix(source: Source, draw: Draw, names: Names) -> Sample:
    n, moments = source.shape[0], source.moments(names)
    if draw.size(n) == n:
        return Sample(source, None, moments)
    rows = _smallest(np.random.default_rng(draw.seed).random(n), draw.size(n))
    return Sample(source.rows(rows), rows, moments)


def sample_loader(loader: DataLoader[Any], draw: Draw) -> Sample:
    """One pass, holding the sample so far and one batch."""
    rng, limit = np.random.default_rng(draw.seed), draw.limit
    moments: Moments | None = None
    held: list[Tensor] = []
    keys, rows = np.empty(0), np.empty(0, dtype=np.int64)
    for batch in batches(loader):
        seen = moments.count if moments else 0
        if moments and batch.shape[1] != len(moments.mean):
            raise ValueError(
                f"The batch at row {seen} has {batch.shape[1]} features, "
                f"but the earlier ones have {len(moments.mean)}."
            )
        latest = Moments.of(batch.to(torch.float64, copy=True), seen, None)
        moments = moments + latest if moments else latest
        held += [row.clone() for row in batch]
        keys = np.concatenate([keys, rng.random(len(batch))])
        rows = np.concatenate([rows, np.arange(seen, moments.count)])
        if limit is not None and len(held) > limit + limit // 4:
            stay = _smallest(keys, limit)
            held, keys, rows = [held[i] for i in stay], keys[stay], rows[stay]
    if moments is None or moments.count < 2:
        raise ValueError("The DataLoader must yield at least 2 samples.")
    stay = _smallest(keys, draw.size(moments.count))
    source = DenseSource(torch.stack([held[i] for i in stay]))
    return Sample(source, rows[stay] if len(stay) < moments.count else None, moments)


def batches(loader: DataLoader[Any]) -> Iterator[Tensor]:
    """The features of each batch. Of a tuple such as (X, y), only the first item is read."""
    with torch.random.fork_rng(devices=[]):  # a DataLoader draws from the global generator
        for batch in loader:
            X = batch[0] if isinstance(batch, list | tuple) else batch
            if not isinstance(X, Tensor):
                raise ValueError(
                    "A batch must be a tensor, or a tuple that begins with one; "
                    f"got {type(X).__name__}."
                )
            open_matrix(X, min_rows=1)
            yield X.detach().to_dense()


def _smallest(keys: np.ndarray, count: int) -> np.ndarray:
    return np.sort(np.argpartition(keys, count - 1)[:count])
