"""The layer that applies a selection inside a network."""

import os
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ._core.checks import check_choice, check_integer
from ._core.tensors import copy_to_tensor, to_numpy
from ._selection import Selection

__all__ = ["FeatureSelector"]


class FeatureSelector(nn.Module):
    """Keep the chosen columns of the last dimension. It has no parameters to train.

    Its whole state is in its buffers, so any `FeatureSelector`, even a blank
    `FeatureSelector()`, can load the `state_dict` of any other.

    Parameters
    ----------
    indices : sequence of int
        The features to keep. They come out in ascending order, as from `transform`.
    n_features : int
        The size of the input's last dimension.
    mode : {"gather", "mask"}
        Return the k columns, or all columns with the others set to zero.
    mean, scale : sequences of float, optional
        One value for each of `indices`. The kept columns become (x − mean) / scale.

    Examples
    --------
    >>> x = torch.tensor([[1.0, 2.0, 3.0]])
    >>> FeatureSelector([2, 0], 3)(x)
    tensor([[1., 3.]])
    >>> FeatureSelector([2, 0], 3, mode="mask")(x)
    tensor([[1., 0., 3.]])
    """

    indices: Tensor
    mean: Tensor
    scale: Tensor
    layout: Tensor

    @torch.inference_mode(False)  # buffers made in inference mode could never join a backward pass
    def __init__(
        self,
        indices: Sequence[int] | np.ndarray | Tensor = (),
        n_features: int = 0,
        *,
        mode: str = "gather",
        mean: Any = None,
        scale: Any = None,
    ) -> None:
        super().__init__()
        check_choice("mode", mode, ["gather", "mask"])
        check_integer("n_features", n_features, 0)
        chosen = to_numpy(indices)
        is_valid = chosen.ndim == 1 and (chosen.size == 0 or chosen.dtype.kind in "iu")
        if not is_valid or not all(0 <= j < n_features for j in chosen):
            raise ValueError(f"indices must be integers from 0 to n_features - 1 ({n_features=}).")
        if len(set(chosen)) < len(chosen):
            raise ValueError("indices must be distinct.")
        if (mean is None) != (scale is None):
            raise ValueError("mean and scale must be given together.")
        ascending, order = torch.tensor(chosen, dtype=torch.int64).sort()
        self.n_features, self.mode = int(n_features), mode
        self.register_buffer("indices", ascending)
        self.register_buffer("mean", _per_feature("mean", mean, order))
        self.register_buffer("scale", _per_feature("scale", scale, order))
        self.register_buffer("layout", torch.tensor([self.n_features, mode == "mask"]))
        if (self.scale <= 0).any():
            raise ValueError("scale must be positive.")

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, mode: str = "gather", standardize: bool = False
    ) -> Self:
        """The layer of a fitted selector. `standardize` applies the training mean and scale."""
        return cls._from_selection(Selection.from_estimator(estimator), mode, standardize)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, mode: str = "gather", standardize: bool = False
    ) -> Self:
        """The layer of a selection that a selector's `save` wrote."""
        return cls._from_selection(Selection.load(path), mode, standardize)

    @classmethod
    def _from_selection(cls, selection: Selection, mode: str, standardize: bool) -> Self:
        mean, scale = (selection.mean, selection.scale) if standardize else (None, None)
        return cls(selection.indices, selection.n_features, mode=mode, mean=mean, scale=scale)

    def forward(self, x: Tensor) -> Tensor:
        if x.shape[-1] != self.n_features:
            raise ValueError(
                f"FeatureSelector expects {self.n_features} features in the last dimension; "
                f"got {x.shape[-1]}."
            )
        kept = x.index_select(-1, self.indices)
        if self.mean.numel():
            dtype = x.dtype if x.is_floating_point() else torch.float32
            kept = ((kept - self.mean) / self.scale).to(dtype)
        if self.mode == "mask":
            return kept.new_zeros(x.shape).index_copy(-1, self.indices, kept)
        return kept

    def extra_repr(self) -> str:
        return f"{len(self.indices)} of {self.n_features}, mode={self.mode!r}"

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        for name, buffer in list(self.named_buffers(recurse=False)):
            saved = state_dict.get(prefix + name)
            if saved is not None and saved.shape != buffer.shape:
                setattr(self, name, torch.empty_like(saved, device=buffer.device))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
        self.n_features, is_mask = state_dict.get(prefix + "layout", self.layout).tolist()
        self.mode = "mask" if is_mask else "gather"


def _per_feature(name: str, values: Any, order: Tensor) -> Tensor:
    """`values` in ascending order of their features; empty if there are none."""
    if values is None:
        return torch.empty(0)
    column = copy_to_tensor(values).to(order.device)
    if column.shape != order.shape or not column.isfinite().all():
        raise ValueError(f"{name} must hold one finite number for each of the indices.")
    return column[order]
