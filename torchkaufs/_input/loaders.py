"""Reading a DataLoader."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from .opening import check_tensor

_CHUNK_ENTRIES = 2**20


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
            check_tensor(X, min_rows=1)
            yield X.detach().to_dense()


def chunks(loader: DataLoader[Any]) -> Iterator[Tensor]:
    """Copies of the batches, joined until they are worth a device's while."""
    held: list[Tensor] = []
    seen = waiting = width = 0
    for batch in batches(loader):
        if seen and batch.shape[1] != width:
            raise ValueError(
                f"The batch at row {seen} has {batch.shape[1]} features, "
                f"but the earlier ones have {width}."
            )
        held.append(batch.clone())  # a loader may fill the same tensor again
        seen, waiting, width = seen + len(batch), waiting + batch.numel(), batch.shape[1]
        if waiting >= _CHUNK_ENTRIES:
            yield torch.cat(held)
            held, waiting = [], 0
    if held:
        yield torch.cat(held)
