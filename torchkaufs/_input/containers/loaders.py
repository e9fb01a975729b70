"""Reading a DataLoader or a Dataset."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils import data
from torch.utils.data import DataLoader

from ..._core.wording import listed
from ..opening import check_tensor

_CHUNK_ENTRIES = 2**20
"""`chunks` joins batches until they hold this many entries.

A small batch would cost more in calls to the device than in arithmetic. This is 4 MB of float32.
"""
_BATCH_SIZE = 256
"""The rows in each batch of a bare Dataset. It matters little, since `chunks` joins the batches."""
_SHUFFLERS = (data.RandomSampler, data.SubsetRandomSampler, data.WeightedRandomSampler)
"""The samplers of torch that are known to give the rows in a random order."""
_LABEL_KEYS = {"y", "label", "labels", "target"}
"""The keys under which a dict may hold its y."""

OnLabels = Callable[[Any, int], None] | None
"""A function that is called with the y of each batch of (x, y) pairs, and its number of rows."""


def as_loader(X: Any, in_order: bool, labelled: bool = False) -> DataLoader[Any] | None:
    """Return a loader over X if it is a Dataset or a DataLoader, and None otherwise.

    Pass `in_order` if the rows must line up with something else, such as y: it undoes
    `shuffle=True`. The batches of a Dataset hold the features alone, or (x, y) if `labelled`.
    """
    if isinstance(X, data.Dataset):
        collate = _collate_pairs if labelled else _collate
        return DataLoader(X, batch_size=_BATCH_SIZE, collate_fn=collate)
    if not isinstance(X, DataLoader):
        return None
    if isinstance(X.dataset, data.IterableDataset):  # its sampler has no length, and no order
        return X
    return _unshuffled(X) if in_order else X


def _unshuffled(loader: DataLoader[Any]) -> DataLoader[Any]:
    """Return the loader if its order is fixed, or else one that gives the same rows in order."""
    # A batch sampler usually wraps the sampler that sets the order. It may also set the order
    # itself, and a loader that makes no batches has none.
    outer_sampler = loader.batch_sampler or loader.sampler
    sampler: Any = getattr(loader.batch_sampler, "sampler", outer_sampler)
    if not _shuffles(sampler):
        return loader

    # Only a plain `shuffle=True` can be undone. Other samplers may leave out or repeat rows.
    is_plain = type(sampler) is data.RandomSampler and sampler is loader.sampler
    if not is_plain or sampler.replacement or len(sampler) != len(sampler.data_source):
        raise ValueError(
            f"The DataLoader shuffles its rows with a {type(sampler).__name__}, but their order "
            "matters here. Pass one without shuffling, or its dataset."
        )
    return DataLoader(
        loader.dataset,
        batch_size=loader.batch_size,
        collate_fn=loader.collate_fn,
        num_workers=loader.num_workers,
        worker_init_fn=loader.worker_init_fn,
    )


def _shuffles(sampler: Any) -> bool:
    """Return whether the sampler gives the rows in a random order."""
    if isinstance(sampler, _SHUFFLERS):
        return True
    if getattr(sampler, "shuffle", False) is True:  # as a DistributedSampler has
        return True
    if isinstance(sampler, data.BatchSampler):
        return _shuffles(sampler.sampler)
    # A list of indices is the caller's own order, and a sampler without a length may never end.
    if not isinstance(sampler, data.Sampler) or not hasattr(sampler, "__len__"):
        return False
    # A sampler of another kind is tried twice, without advancing the caller's global generator.
    with torch.random.fork_rng(devices=[]):
        first_order = _row_order(sampler)
        second_order = _row_order(sampler)
    return not np.array_equal(first_order, second_order)


def _row_order(sampler: Any) -> np.ndarray:
    """Return one pass of a sampler as a flat array, whether it yields indices or lists of them."""
    return np.hstack([[], *sampler])  # without the empty list, an empty sampler would be an error


def _collate(items: list[Any]) -> Tensor:
    """Stack the features of a Dataset's items, and ignore their labels, which may be anything."""
    rows = [_features(item) for item in items]
    shapes = sorted({tuple(row.shape) for row in rows})
    if len(shapes) > 1:
        raise ValueError(f"The samples of the Dataset differ in shape: {shapes[0]}, {shapes[1]}.")
    return torch.stack(rows)


def _collate_pairs(items: list[Any]) -> tuple[Tensor, Any]:
    """Return the stacked features of a Dataset's items, and their labels as a tensor or a list."""
    labels = [_label(item) for item in items]
    features = _collate(items)
    if all(isinstance(y, Tensor) and y.shape == labels[0].shape for y in labels):
        return features, torch.stack(labels)
    return features, [y.tolist() if hasattr(y, "tolist") else y for y in labels]


def _label(item: Any) -> Any:
    """Return the y of an item or a batch.

    That is the second entry of a tuple, or the one entry of a dict that is named like labels.
    """
    if isinstance(item, Mapping):
        keys = item.keys() & _LABEL_KEYS
        if len(keys) == 1:
            (key,) = keys
            return item[key]
    if not isinstance(item, list | tuple) or len(item) < 2:
        raise ValueError(
            "supervised=True requires y to be passed, or a Dataset or DataLoader of (x, y) pairs."
        )
    return item[1]


def _features(item: Any) -> Tensor:
    """Return the features of an item or a batch, as a tensor.

    They are the item itself, the first entry of a tuple such as (x, y), or the one floating-point
    entry of a dict.
    """
    if isinstance(item, list | tuple) and item:
        return _features(item[0])
    if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
        # torch cannot share an array that is read-only or has negative strides.
        return torch.from_numpy(item.copy())
    if isinstance(item, Mapping):
        return _features_of_dict(item)
    if not isinstance(item, Tensor):
        raise ValueError(
            "A batch must be a tensor, a tuple that begins with one, or a dict that holds one; "
            f"got {type(item).__name__}."
        )
    return item


def _features_of_dict(item: Mapping[Any, Any]) -> Tensor:
    """Return the only floating-point entry, as a tensor. With several, it would be a guess."""
    tensors = {key: _features(value) for key, value in item.items() if _is_float(value)}
    if len(tensors) != 1:
        float_keys = f"[{listed(tensors)}]" if tensors else "none"
        raise ValueError(
            f"A dict must hold exactly one floating-point tensor; of its keys [{listed(item)}], "
            f"{float_keys} do. Make each batch the features alone, or a tuple that begins with "
            "them."
        )
    (features,) = tensors.values()
    return features


def _is_float(value: Any) -> bool:
    """Return whether this is a tensor or an array of floating-point numbers."""
    if isinstance(value, Tensor):
        return value.is_floating_point()
    return isinstance(value, np.ndarray) and value.dtype.kind == "f"


def batches(loader: DataLoader[Any], on_labels: OnLabels = None) -> Iterator[Tensor]:
    """Yield the features of each batch as a dense tensor of shape (rows, d).

    Images are flattened as by `nn.Flatten`. The y of each batch goes to `on_labels`, if given.
    """
    # A DataLoader draws from the global generator, which the caller's training depends on.
    with torch.random.fork_rng(devices=[]):
        for batch in loader:
            X = _features(batch).detach().to_dense()
            if X.ndim > 2:
                X = X.flatten(1)
            check_tensor(X, min_rows=1)
            if on_labels:
                on_labels(_label(batch), len(X))
            yield X


def chunks(loader: DataLoader[Any], on_labels: OnLabels = None) -> Iterator[Tensor]:
    """Yield copies of the `batches`, joined into tensors of at least `_CHUNK_ENTRIES` entries.

    The last one may be smaller.
    """
    held: list[Tensor] = []
    entries_held = 0
    rows_seen = 0
    width = 0
    for batch in batches(loader, on_labels):
        if rows_seen > 0 and batch.shape[1] != width:
            raise ValueError(
                f"The batch at row {rows_seen} has {batch.shape[1]} features, "
                f"but the earlier ones have {width}."
            )
        width = batch.shape[1]
        rows_seen += len(batch)

        held.append(batch.clone())  # a loader may fill the same tensor again
        entries_held += batch.numel()
        if entries_held >= _CHUNK_ENTRIES:
            yield torch.cat(held)
            held = []
            entries_held = 0
    if held:
        yield torch.cat(held)
