"""The layer that applies a selection inside a network."""

import os
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from .._core.checks import check_choice, check_integer, is_integer
from .._core.selection import Selection
from .._core.tensors import to_numpy

_DIGITS = 40


class FeatureSelector(nn.Module):
    """Keep the chosen entries of one dimension, by default the last. It has nothing to train.

    Any `FeatureSelector`, even a blank `FeatureSelector()`, can load the `state_dict` of any other.
    Weight averaging, `half()` and `to_empty()` leave its selection and statistics as they are.

    Parameters
    ----------
    indices : sequence of int
        The features to keep. They come out in ascending order, as from `transform`.
    n_features : int
        The size of the input's dimension `dim`.
    mode : {"gather", "mask"}
        Return the k columns, or all columns with the others set to zero.
    mean, scale : sequences of float, optional
        One value for each of `indices`. The kept columns become (x − mean) / scale.
    dim : int
        Where the features are: 1 for the bands or channels of an (N, C, H, W) tensor.

    Examples
    --------
    >>> x = torch.tensor([[1.0, 2.0, 3.0]])
    >>> FeatureSelector([2, 0], 3)(x)
    tensor([[1., 3.]])
    >>> FeatureSelector([2, 0], 3, mode="mask")(x)
    tensor([[1., 0., 3.]])
    """

    bits: Tensor
    mean: Tensor
    scale: Tensor

    @torch.inference_mode(False)  # buffers made in inference mode could never join a backward pass
    def __init__(
        self,
        indices: Sequence[int] | np.ndarray | Tensor = (),
        n_features: int = 0,
        *,
        mode: str = "gather",
        mean: Any = None,
        scale: Any = None,
        dim: int = -1,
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
        if not is_integer(dim):
            raise ValueError(f"dim must be an integer; got {dim!r}.")
        order, home = np.argsort(chosen), torch.get_default_device()
        self.n_features, self.mode, self.dim = int(n_features), mode, int(dim)
        self.register_buffer("bits", _to_bits(chosen[order]), persistent=False)
        self.register_buffer("mean", _per_feature("mean", mean, order))
        self.register_buffer("scale", _per_feature("scale", scale, order))
        if (self.scale <= 0).any():
            raise ValueError("scale must be positive.")
        if home.type != "meta":  # which would forget the selection
            self.to(home)

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, mode: str = "gather", standardize: bool = False, dim: int = -1
    ) -> Self:
        """The layer of a fitted selector. `standardize` applies the training mean and scale."""
        return cls._from_selection(Selection.from_estimator(estimator), standardize, mode, dim)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        mode: str = "gather",
        standardize: bool = False,
        dim: int = -1,
    ) -> Self:
        """The layer of a selection that a selector's `save` wrote."""
        return cls._from_selection(Selection.load(path), standardize, mode, dim)

    @classmethod
    def _from_selection(cls, chosen: Selection, standardize: bool, mode: str, dim: int) -> Self:
        mean, scale = (chosen.mean, chosen.scale) if standardize else (None, None)
        return cls(chosen.indices, chosen.n_features, mode=mode, mean=mean, scale=scale, dim=dim)

    @property
    def indices(self) -> Tensor:
        """The kept features, ascending."""
        places = 2 ** torch.arange(self.bits.shape[1], device=self.bits.device)
        return (self.bits.sign() * places).sum(1)

    @property
    def layout(self) -> Tensor:
        """The width, whether it masks, and the dimension, as the `state_dict` holds them."""
        settings = [self.n_features, int(self.mode == "mask"), self.dim]
        return torch.tensor(settings, device=self.bits.device)

    def forward(self, x: Tensor) -> Tensor:
        if not -x.dim() <= self.dim < x.dim() or x.shape[self.dim] != self.n_features:
            raise ValueError(
                f"FeatureSelector expects {self.n_features} features in dimension {self.dim}; "
                f"got shape {list(x.shape)}."
            )
        indices = self.indices.to(x.device)
        kept = x.index_select(self.dim, indices)
        if self.mean.numel():
            dtype = x.dtype if x.is_floating_point() else torch.float32
            shape = [-1] + [1] * (x.dim() - 1 - self.dim % x.dim())
            mean, scale = self.mean.view(shape), self.scale.view(shape)
            if mean.device != x.device:  # which may have no float64
                work = torch.promote_types(dtype, torch.float32)
                mean, scale = mean.to(work).to(x.device), scale.to(work).to(x.device)
            kept = ((kept - mean) / scale).to(dtype)
        if self.mode == "mask":
            shape = [-1] + [1] * (x.dim() - 1 - self.dim % x.dim())
            return kept.new_zeros(x.shape).scatter(
                self.dim, indices.view(shape).expand_as(kept), kept
            )
        return kept

    def extra_repr(self) -> str:
        dim = "" if self.dim == -1 else f", dim={self.dim}"
        return f"{len(self.bits)} of {self.n_features}, mode={self.mode!r}{dim}"

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Follow `fn` to its device, but keep the values, and never round them below float32."""

        @torch.inference_mode(False)
        def moved(buffer: Tensor) -> Tensor:
            try:
                result = fn(buffer)
            except TypeError:  # the device has no float64
                result = fn(buffer.float())
            is_precise = buffer.is_floating_point() and result.dtype in (
                torch.float32,
                torch.float64,
            )
            source = result if buffer.is_meta else buffer
            return source.to(result.device, result.dtype if is_precise else buffer.dtype)

        return super()._apply(moved, recurse)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        destination[prefix + "indices"] = self.indices
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination[prefix + "layout"] = self.layout

    @torch.inference_mode(False)
    def _load_from_state_dict(
        self, state_dict: Any, prefix: str, metadata: Any, strict: bool, missing: Any, *lists: Any
    ) -> None:
        names = ("indices", "mean", "scale", "layout")
        saved = {name: state_dict[prefix + name] for name in names if prefix + name in state_dict}
        missing += [prefix + name for name in names if name not in saved]
        lists[0].extend(
            key for key in state_dict if key.startswith(prefix) and key[len(prefix) :] not in names
        )
        follows_state = self.bits.is_meta or metadata.get("assign_to_params_buffers")
        device = next(iter(saved.values())).device if saved and follows_state else self.bits.device
        if "indices" in saved:
            self.bits = _to_bits(_whole(saved["indices"])).to(device)
        for name in saved.keys() & {"mean", "scale"}:
            dtype = torch.float32 if device.type == "mps" else saved[name].dtype
            setattr(self, name, saved[name].detach().to(dtype).to(device, copy=True))
        if "layout" in saved:  # release e22ca73 saved no dimension
            self.n_features, is_mask, self.dim = [*_whole(saved["layout"]).tolist(), self.dim][:3]
            self.mode = "mask" if is_mask else "gather"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"dim": -1} | state)
        if (indices := self._buffers.pop("indices", None)) is not None:  # as e22ca73 pickled it
            del self._buffers["layout"]
            self.register_buffer("bits", _to_bits(_whole(indices)).to(indices.device), False)


def _to_bits(indices: np.ndarray) -> Tensor:
    """One row of binary digits for each index, each digit 0 or huge.

    Weight averaging, as by `AveragedModel`, sends integer buffers through float32 and rounds them
    down. That moves an index, but not the sign of a digit. It must stay a buffer for
    `DistributedDataParallel` to give every rank the same selection.
    """
    digits = indices.astype(np.int64)[:, None] >> np.arange(_DIGITS) & 1
    return torch.from_numpy(digits << 60)


def _whole(values: Tensor) -> np.ndarray:
    """An average of checkpoints leaves floats."""
    return to_numpy(values.round() if values.is_floating_point() else values).astype(np.int64)


def _per_feature(name: str, values: Any, order: np.ndarray) -> Tensor:
    """`values` in ascending order of their features; empty if there are none."""
    column = np.array([] if values is None else to_numpy(values), dtype=np.float64)
    if values is None:
        return torch.from_numpy(column).float()
    if column.shape != order.shape or not np.isfinite(column).all():
        raise ValueError(f"{name} must hold one finite number for each of the indices.")
    return torch.from_numpy(column[order])
