"""How the layer keeps a selection through casts, averaging, saving and older versions."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from .._core.compat import is_exporting
from .._core.tensors import to_numpy
from ._read_only import read_only

_MODES = ["gather", "mask", "spread"]
"""The last is "mask" for input that has only the kept columns."""
_KEYS = ["indices", "mean", "scale", "layout"]
_DIGITS = 40
_MOST_OFFSET = 100
"""In scales. Up to here, rounding a mean to float32 moves a z-score by under 10⁻⁵."""
_MOST_ROUNDING = 0.01
"""In scales. `float()` leaves the statistics in float64 if it would move a mean by more."""


class SelectionState(nn.Module):
    """The buffers have the names of the `state_dict`'s keys, which torch's tools rely on.

    Two of them hold something else. An index is no safe buffer: `half()` on a traced model rounds
    floats, and weight averaging sends integers through float32 and rounds them down. So the buffer
    `indices` has a row of binary digits for each, as integers that are 0 or huge. The buffer
    `layout` has the plain indices, which spare an exported program the decoding.
    """

    __jit_unused_properties__ = ["indices", "layout"]  # noqa: RUF012 - a script gets their values
    mean: Tensor
    scale: Tensor
    fill: Tensor | None

    def __init__(
        self,
        indices: np.ndarray,
        mean: np.ndarray,
        scale: np.ndarray,
        fill: np.ndarray | None,
        n_features: int,
        mode: str,
        dim: int,
    ) -> None:
        super().__init__()
        self.n_features, self.mode, self.dim = n_features, mode, dim
        self.names: list[str] | None = None
        self._hold(indices, mean, scale, fill, torch.get_default_device())

    @property
    def indices(self) -> Tensor:
        """The kept features, ascending. `set_indices` changes them."""
        return read_only(self._plain_indices())

    @torch.jit.unused
    def _plain_indices(self) -> Tensor:
        stored: Any = self._buffers["indices"]
        if stored.itemsize < 4:
            raise RuntimeError(
                f"The buffers of a FeatureSelector were cast to {stored.dtype}, which cannot hold "
                "its indices and statistics. Keep buffers in float32 or wider."
            )
        if stored.dim() == 1:  # `functional_call` puts a `state_dict` in place of the buffers
            return stored.long()
        if is_exporting():
            return cast(Tensor, self._buffers["layout"]).long()
        return self._decoded(stored)

    def _decoded(self, digits: Tensor) -> Tensor:
        digits = digits.sign().long()
        return (digits * self._places.type_as(digits)).sum(1)

    @property
    def layout(self) -> Tensor:
        """The width, the mode and the dimension, as the `state_dict` holds them."""
        settings = [self.n_features, _MODES.index(self.mode), self.dim]
        return torch.tensor(settings, device=self.mean.device)

    @torch.inference_mode(False)  # buffers made in inference mode could never join a backward pass
    def _hold(self, indices: Any, mean: Any, scale: Any, fill: Any, device: torch.device) -> None:
        """Make all buffers anew, from arrays or tensors."""
        self._buffers = _buffers_of(indices, mean, scale, fill)
        self._places = torch.from_numpy(1 << np.arange(_DIGITS))
        self._standardizes, self._fills = bool(self.mean.numel()), fill is not None
        self._float32_will_do = _float32_will_do(self.mean, self.scale)
        if device.type != "meta":  # which would forget the selection
            self.to(device)

    def _replace(self, indices: Any, mean: Any, scale: Any, fill: Any) -> None:
        """`_hold`, but within the present buffers if they suit. Compiled code then still fits."""
        new: dict[str, Any] = _buffers_of(indices, mean, scale, fill)
        old: dict[str, Any] = self._buffers
        names = [name for name, buffer in new.items() if buffer is not None]
        has_same_shapes = (fill is not None) == self._fills and all(
            new[name].shape == old[name].shape for name in names
        )
        computes_in_float32 = self._float32_will_do or old["mean"].dtype != torch.float64
        is_precise = not computes_in_float32 or _float32_will_do(new["mean"], new["scale"])
        if not (has_same_shapes and is_precise):
            self._hold(indices, mean, scale, fill, self.mean.device)
            return
        with torch.no_grad():
            for name in names:
                old[name].copy_(new[name])

    @torch.inference_mode(False)
    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Follow `fn` to its device, but keep the values, and never round them below float32."""
        buffers: dict[str, Any] = self._buffers
        needs_float64 = not self._float32_will_do and _rounding_would_show(self.mean, self.scale)
        for name, buffer in buffers.items():
            if buffer is None:
                continue
            try:
                result = fn(buffer)
            except TypeError:  # the device has no float64
                result = fn(buffer := buffer.float())
            is_cast = buffer.is_floating_point() and result.is_floating_point()
            follows_cast = is_cast and result.itemsize >= (8 if needs_float64 else 4)
            dtype = result.dtype if follows_cast else buffer.dtype
            buffers[name] = (result if buffer.is_meta else buffer).to(result.device, dtype)
        self._places = 1 << torch.arange(_DIGITS, device=buffers["indices"].device)
        return self

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination[prefix + "indices"], destination[prefix + "layout"] = (
            self._plain_indices(),
            self.layout,
        )

    def named_modules(self, *args: Any, **kwargs: Any) -> Any:
        """An export collects the buffers through this, so here the plain indices are mended."""
        buffers: dict[str, Any] = self._buffers
        digits, plain = buffers["indices"], buffers["layout"]
        is_traced = torch.jit.is_tracing() or torch.compiler.is_dynamo_compiling()
        if not is_traced and type(digits) is Tensor and digits.shape[:-1] == plain.shape:
            with suppress(RuntimeError), torch.inference_mode(plain.is_inference()):
                plain.copy_(self._decoded(digits))  # `torch.func` forbids this, and needs none
        return super().named_modules(*args, **kwargs)

    def _load_from_state_dict(
        self, state_dict: Any, prefix: str, metadata: Any, strict: bool, missing: Any, *lists: Any
    ) -> None:
        given = {k.removeprefix(prefix): v for k, v in state_dict.items() if k.startswith(prefix)}
        saved = {name: given[name] for name in [*_KEYS, "fill"] if name in given}
        missing += [prefix + name for name in _KEYS if name not in saved]
        lists[0].extend(prefix + name for name in given if name not in saved)
        follows_state = self.mean.is_meta or metadata.get("assign_to_params_buffers")
        device = next(iter(saved.values())).device if saved and follows_state else self.mean.device
        held = self._buffers | ({"fill": None} if "indices" in saved else {}) | saved
        if any(part is not None and part.is_meta for part in map(held.get, _KEYS[:3])):
            return
        if self.mean.is_meta or not np.array_equal(
            _whole(held["indices"]), _whole(self._plain_indices())
        ):
            self.names = None
        is_traced = "indices" in saved and saved["indices"].dim() == 2  # its graph has the layout
        if "layout" in saved and not is_traced:  # version 0.1 saved no dimension
            self.n_features, mode, self.dim = [*_whole(saved["layout"]).tolist(), self.dim][:3]
            self.mode = _MODES[mode]
        self._hold(held["indices"], held["mean"], held["scale"], held["fill"], device)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"dim": -1, "names": None} | state)
        if "_places" in state:
            return
        old: dict[str, Any] = self._buffers  # 0.1 kept integers, 0.2 digits, and 0.3 each index + ½
        indices = old["bits"] if "bits" in old else old["indices"].long()
        self._non_persistent_buffers_set = set()
        self._hold(indices, old["mean"], old["scale"], old.get("fill"), indices.device)


def _buffers_of(indices: Any, mean: Any, scale: Any, fill: Any) -> dict[str, Tensor | None]:
    indices = _whole(indices)
    digits = np.sign(indices[:, None] & (1 << np.arange(_DIGITS))) << 60
    parts = (digits, mean, scale, indices, fill)
    return dict(zip([*_KEYS, "fill"], map(_copy, parts), strict=True))


def _float32_will_do(mean: Tensor, scale: Tensor) -> bool:
    """Whether z-scores under these statistics can be computed in float32."""
    if len(mean) != len(scale):  # a state that is only partly loaded
        return True
    is_moderate = (scale > 1e-30) & (scale < 1e30)
    return bool((is_moderate & (mean.abs() <= _MOST_OFFSET * scale)).all())


def _rounding_would_show(mean: Tensor, scale: Tensor) -> bool:
    if mean.is_meta:
        return False
    errors = (mean.float() - mean).abs() + (scale.float() - scale).abs()
    return bool((errors > _MOST_ROUNDING * scale).any())


def _whole(values: Any) -> np.ndarray:
    """From rows of digits, from integers, or from the floats that an average of checkpoints has."""
    values = to_numpy(values)
    if values.ndim == 2:
        return (values > 0) @ (1 << np.arange(_DIGITS))
    return (values.round() if values.dtype.kind == "f" else values).astype(np.int64)


def _copy(values: Any) -> Tensor | None:
    """On the host. An empty array has a stride of 0, which `torch.export.save` cannot take."""
    if values is None:
        return None
    tensor = values.detach().cpu() if isinstance(values, Tensor) else torch.from_numpy(values)
    return tensor.clone(memory_format=torch.contiguous_format)
