"""The steps of the layer, each along one dimension, in the Python that TorchScript takes."""

import torch
from torch import Tensor


def gathered(x: Tensor, indices: Tensor, dim: int, width: int) -> Tensor:
    if not isinstance(x, Tensor):
        raise TypeError(
            f"FeatureSelector takes a tensor; got {type(x).__name__}. Use torch.as_tensor first."
        )
    shape = x.shape
    if not -len(shape) <= dim < len(shape) or shape[dim] != width:
        raise ValueError(
            f"FeatureSelector expects {width} features in dimension {dim}; got shape {list(shape)}."
        )
    if not (x.is_cpu and indices.is_cpu) and indices.device != x.device:  # the first is quicker
        indices = indices.to(x.device)
    return x.index_select(dim, indices)


def as_it_is(x: Tensor, indices: Tensor, dim: int) -> Tensor:
    k = indices.shape[0]
    return gathered(x, torch.arange(k, device=indices.device), dim, k)


def filled(kept: Tensor, fill: Tensor | None, dim: int) -> Tensor:
    if fill is None or not kept.is_floating_point():
        return kept
    return torch.where(kept.isnan(), _along(fill, kept, dim).to(kept.dtype), kept)


def standardized(kept: Tensor, mean: Tensor, scale: Tensor, dim: int) -> Tensor:
    dtype = kept.dtype if kept.is_floating_point() else torch.float32
    return ((kept - _along(mean, kept, dim)) / _along(scale, kept, dim)).to(dtype)


def spread(kept: Tensor, indices: Tensor, dim: int, width: int) -> Tensor:
    shape = list(kept.shape)
    shape[dim] = width
    return kept.new_zeros(shape).scatter(dim, _along(indices, kept, dim).expand_as(kept), kept)


def _along(values: Tensor, kept: Tensor, dim: int) -> Tensor:
    """One value for each kept feature, where `kept` has them."""
    if values.device != kept.device:  # which may have no float64
        is_too_wide = values.dtype == torch.float64 and kept.dtype != torch.float64
        values = (values.float() if is_too_wide else values).to(kept.device)
    return values.view([-1] + [1] * (kept.dim() - 1 - dim % kept.dim()))
