"""The checked data of one fit."""

from collections import Counter
from collections.abc import Callable, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from .._core.features import Features
from .._core.shards import ONE_PROCESS, Shards
from .._core.tensors import CPU, divide, upload
from ..kernels._base import Samples
from ..solvers._ranking import Tier
from .constraints import feature_mask
from .moments import Moments, Names
from .opening import column_names, open_matrix
from .sampling import Draw, Sample, sample_loader, sample_matrix
from .views import StreamedFeatures, copy_or_stream, oriented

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
    host_tiers: Tensor
    counts: Counter[int]
    """Of the features in each tier, over all processes."""
    dtype: torch.dtype
    device: torch.device
    seed: int
    shards: Shards

    @property
    def n_features(self) -> int:
        """Over all processes."""
        return self.counts.total()

    @cached_property
    def tiers(self) -> Tensor:
        return upload(self.host_tiers, self.device)

    @cached_property
    def z_scores(self) -> StreamedFeatures:
        """Read as they are needed. Constant and excluded columns are zero."""
        return self.view(self.moments.mean, divide(self._included, self.moments.deviation))

    @cached_property
    def standardized(self) -> Features:
        """`z_scores` for many passes, with signs that depend on the data alone."""
        return oriented(self.z_scores)

    @cached_property
    def raw(self) -> Features:
        """The values as given. Excluded columns are zero."""
        view = self.view(torch.zeros_like(self.moments.mean), self._included)
        return copy_or_stream(view, view.source)

    @property
    def _included(self) -> Tensor:
        return (self.host_tiers != Tier.EXCLUDED).double()

    def view(self, shift: Tensor, factor: Tensor) -> StreamedFeatures:
        source, gaps = self.sample.source, self.moments.has_gaps
        return StreamedFeatures(source, shift, factor, gaps, self.dtype, self.device, self.shards)

    def samples(self, X: Features, *, is_centered: bool = False) -> Samples:
        """A view `X` of this data, for kernels."""
        return Samples(X, self.sample.rows, self.sample.moments.count, is_centered=is_centered)

    def on_rows(self, rows: np.ndarray) -> "Data":
        """The same problem on some of the sampled rows."""
        source, given, moments = self.sample
        sample = Sample(source.rows(rows), rows if given is None else given[rows], moments)
        return replace(self, sample=sample, moments=sample.source.moments())


def load(X: Any, request: Request, shards: Shards = ONE_PROCESS) -> Data:
    """Check `X`, sample its rows, and sort its columns into tiers."""
    with shards.together():
        names = column_names(X)
        sample, device = _read(X, request)
        sample.moments.check(names)
        moments = sample.moments if sample.rows is None else sample.source.moments()
    width = len(moments.mean)
    n_features = shards.join((sample.moments.count, width))
    kept = feature_mask("keep", request.keep, names, width, n_features, shards)
    excluded = feature_mask("exclude", request.exclude, names, width, n_features, shards)
    with shards.together():
        for index in (kept & excluded).nonzero()[:1].flatten().tolist():
            raise ValueError(f"Feature {shards.offset + index} is in both keep and exclude.")
    is_live = moments.deviation > 0
    if not any(shards.gather(bool((is_live & ~excluded).any()))):
        raise ValueError(
            "There is nothing to choose from: all rows of X are equal, so every feature is constant"
            + ("." if request.exclude is None else ", or excluded.")
        )
    tiers = torch.where(is_live, Tier.LIVE, Tier.CONSTANT)
    tiers = tiers.masked_fill(kept, Tier.KEPT).masked_fill(excluded, Tier.EXCLUDED)
    counts = sum(shards.gather(Counter(dict(enumerate(tiers.bincount().tolist())))), Counter())
    seed = request.draw.seed
    return Data(sample, moments, names, tiers, counts, request.dtype, device, seed, shards)


def _read(X: Any, request: Request) -> tuple[Sample, torch.device]:
    if not isinstance(X, DataLoader):
        source = open_matrix(X, dtype=request.dtype)
        device = resolve_device(request.device, source.device)
        request.check_size(request.draw.size(source.shape[0]), device)
        return sample_matrix(source, request.draw), device
    if isinstance(X.sampler, Sized):
        request.check_size(request.draw.size(len(X.sampler)), resolve_device(request.device, CPU))
    sample = sample_loader(X, request.draw, request.dtype)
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
