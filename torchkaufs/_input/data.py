"""The checked data of one fit."""

from collections.abc import Callable, Sized
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from .._core.features import Features
from .._core.shards import ONE_PROCESS, Shards
from .._core.tensors import divide
from ..kernels._bank import Bank
from ..solvers._ranking import Tier
from .constraints import feature_mask
from .moments import Moments, Names
from .sampling import Draw, Sample, sample_loader, sample_matrix
from .sources import CPU, open_matrix
from .views import StreamedFeatures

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


@dataclass
class Data:
    sample: Sample
    moments: Moments
    """Of the sampled rows."""
    names: Names
    tiers: Tensor
    n_features: int
    """Over all processes."""
    dtype: torch.dtype
    device: torch.device
    seed: int
    shards: Shards
    kernels: Bank | None = field(default=None, init=False)
    """Left here by the first fit for the other fits of a sweep."""

    @cached_property
    def standardized(self) -> Features:
        """Z-scores. Constant and excluded columns are zero."""
        factor = divide(self._included, self.moments.deviation)
        return self._view(self.moments.mean, factor).oriented()

    @cached_property
    def raw(self) -> Features:
        """The values as given. Excluded columns are zero."""
        return self._view(torch.zeros_like(self.moments.mean), self._included).settled()

    @property
    def _included(self) -> Tensor:
        return (self.tiers != Tier.EXCLUDED).to(self.moments.mean)

    def _view(self, shift: Tensor, factor: Tensor) -> StreamedFeatures:
        source = self.sample.source
        return StreamedFeatures(source, shift, factor, self.dtype, self.device, self.shards)

    def count(self, tier: Tier) -> int:
        return int(self.shards.sum((self.tiers == tier).sum()))


def load(X: Any, request: Request, shards: Shards = ONE_PROCESS) -> Data:
    """Check `X`, sample its rows, and sort its columns into tiers."""
    with shards.together():
        names = column_names(X)
        sample, device = _read(X, request, names)
        moments = sample.moments if sample.rows is None else sample.source.moments()
        is_live = (moments.deviation > 0).to(device)
    n_features = shards.join((sample.moments.count, len(is_live)))
    local = torch.arange(len(is_live), device=device) + shards.offset
    kept = feature_mask("keep", request.keep, names, local, n_features, shards)
    excluded = feature_mask("exclude", request.exclude, names, local, n_features, shards)
    for index in shards.concat(local[kept & excluded])[:1].tolist():
        raise ValueError(f"Feature {index} is in both keep and exclude.")
    if not shards.sum((is_live & ~excluded).sum()):
        raise ValueError(
            "There is nothing to choose from: all rows of X are equal, so every feature is constant"
            + ("." if request.exclude is None else ", or excluded.")
        )
    tiers = torch.where(is_live, Tier.LIVE, Tier.CONSTANT)
    tiers = tiers.masked_fill(kept, Tier.KEPT).masked_fill(excluded, Tier.EXCLUDED)
    return Data(
        sample, moments, names, tiers, n_features, request.dtype, device, request.draw.seed, shards
    )


def _read(X: Any, request: Request, names: Names) -> tuple[Sample, torch.device]:
    if not isinstance(X, DataLoader):
        source = open_matrix(X)
        device = resolve_device(request.device, source.device)
        request.check_size(request.draw.size(source.shape[0]), device)
        return sample_matrix(source, request.draw, names), device
    if isinstance(X.sampler, Sized):
        request.check_size(request.draw.size(len(X.sampler)), resolve_device(request.device, CPU))
    sample = sample_loader(X, request.draw)
    device = resolve_device(request.device, sample.source.device)
    request.check_size(sample.source.shape[0], device)
    return sample, device


def column_names(X: Any) -> Names:
    """The column names of a DataFrame, if all are strings."""
    names = list(getattr(X, "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None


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
