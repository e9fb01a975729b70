"""From the caller's arguments to checked `Data`."""

from collections import Counter
from collections.abc import Callable, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.shards import ONE_PROCESS, Shards
from .._core.tensors import CPU
from ..solvers._ranking import Tier
from .confounders import Confounders
from .constraints import Columns
from .containers import is_on_disk, matrix_of, row_blocks
from .data import Data
from .groups import Groups
from .loaders import as_loader, chunks
from .opening import column_labels, column_names, open_matrix, text_columns
from .sampling import Draw, Sample, sample_matrix, sample_stream

_DTYPES = {"float32": torch.float32, "float64": torch.float64}


@dataclass(frozen=True)
class Request:
    """How a selector wants its data."""

    device: Any
    dtype: torch.dtype
    draw: Draw
    keep: Any = None
    exclude: Any = None
    check_size: Callable[[int, torch.device], None] = lambda n, device: None
    """Called with the number of rows that the fit will use, before any is read if possible."""
    omit_nan: bool = False
    feature_groups: Any = None
    confounders: Any = None
    in_order: bool = False
    """Whether the rows must line up with something outside X."""


def load(X: Any, request: Request, shards: Shards = ONE_PROCESS) -> Data:
    """Check `X`, sample its rows, and sort its columns into tiers."""
    with shards.together():
        names, text = column_names(X), text_columns(X)
        sample, device = _read(X, request, list(text), shards is not ONE_PROCESS)
    n, width = sample.moments.count, sample.source.shape[1]
    groups = None if request.feature_groups is None else Groups.of(request.feature_groups, width)
    columns = Columns(column_labels(X), width, shards.join((n, width)), groups, shards)
    kept, excluded = columns.mask("keep", request.keep), columns.mask("exclude", request.exclude)
    with shards.together():
        for index in (kept & excluded).nonzero()[:1].flatten().tolist():
            whole = ", which take whole groups" if groups else ""
            raise ValueError(f"Feature {shards.offset + index} is in both keep and exclude{whole}.")
        for column in (column for column in text if not excluded[column]):
            raise ValueError(text[column])
        sample.moments.check(names, excluded, request.omit_nan)
        confounders = (
            None if request.confounders is None else Confounders.of(request.confounders, n)
        )
        moments = sample.moments if sample.rows is None else sample.source.moments()
    is_live = moments.deviation > 0
    if not any(shards.gather(bool((is_live & ~excluded).any()))):
        raise ValueError(
            "There is nothing to choose from: all rows of X are equal, so every feature is constant"
            + ("." if request.exclude is None else ", or excluded.")
        )
    tiers = torch.where(is_live, Tier.LIVE, Tier.CONSTANT)
    tiers = tiers.masked_fill(kept, Tier.KEPT).masked_fill(excluded, Tier.EXCLUDED)
    return Data(
        sample,
        moments,
        names,
        tiers,
        _count(tiers, shards),
        groups,
        confounders,
        request.dtype,
        device,
        request.draw.seed,
        shards,
    )


def _count(tiers: Tensor, shards: Shards) -> Counter[int]:
    return sum(shards.gather(Counter(dict(enumerate(tiers.bincount().tolist())))), Counter())


def _read(X: Any, request: Request, text: list[int], is_part: bool) -> tuple[Sample, torch.device]:
    draw, matrix = request.draw, matrix_of(X)
    loader = as_loader(X, request.in_order or is_part or request.confounders is not None)
    if loader is None and not is_on_disk(matrix):
        source = open_matrix(matrix, dtype=request.dtype, blank=text)
        device = resolve_device(request.device, source.device)
        request.check_size(draw.size(source.shape[0]), device)
        return sample_matrix(source, draw), device
    rows = range(matrix.shape[0]) if loader is None else loader.sampler
    if isinstance(rows, Sized):
        request.check_size(draw.size(len(rows)), resolve_device(request.device, CPU))
    blocks = row_blocks(matrix) if loader is None else chunks(loader)
    sample = sample_stream(blocks, draw, request.dtype)
    device = resolve_device(request.device, sample.source.device)
    request.check_size(sample.source.shape[0], device)
    return sample, device


def resolve_device(device: Any, default: torch.device) -> torch.device:
    if device is None or device == "auto":
        return default
    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(
            f"device={device!r} cannot be used: {str(error).splitlines()[0]}"
        ) from None


def resolve_dtype(dtype: Any, default: torch.dtype) -> torch.dtype:
    if dtype is None:
        return default
    name = np.dtype(dtype).name if isinstance(dtype, type) else str(dtype).removeprefix("torch.")
    if name not in _DTYPES:
        raise ValueError(f"dtype must be float32 or float64; got {dtype!r}.")
    return _DTYPES[name]
