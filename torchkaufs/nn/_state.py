"""How the layer keeps a selection through casts, averaging, saving and older versions."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from .._core.tensors import to_numpy
from ._parallel import watch_data_parallel

_MODES = ["gather", "mask", "spread"]
"""The last is "mask" for input that has only the kept columns."""
_KEYS = ["indices", "mean", "scale", "layout"]
_FLOAT32_WIDTH = 2**20
"""Up to here an index + ½ in float32 survives averaging, on a device with no float64."""


class SelectionState(nn.Module):
    """The buffers have the names of the `state_dict`'s keys, which torch's tools rely on.

    But the buffer `indices` holds each index + ½ in float64. Weight averaging sends integer buffers
    through float32 and rounds them down, which would move an index. The property and the
    `state_dict` give integers.
    """

    __jit_unused_properties__ = ["indices", "layout"]  # noqa: RUF012 - a script gets their values
    mean: Tensor
    scale: Tensor
    fill: Tensor | None

    @torch.inference_mode(False)  # buffers made in inference mode could never join a backward pass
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
        parts = indices + 0.5, mean, scale, np.zeros(3, np.int64)
        self._buffers.update(zip(_KEYS, map(torch.from_numpy, parts), strict=True))
        self._buffers["fill"] = None if fill is None else torch.from_numpy(fill)
        self.names: list[str] | None = None
        self._settle(torch.get_default_device())

    @property
    def indices(self) -> Tensor:
        """The kept features, ascending."""
        stored: Any = self._buffers["indices"]
        if stored.itemsize < 4:
            raise RuntimeError(
                f"The buffers of a FeatureSelector were cast to {stored.dtype}, which cannot hold "
                "its indices. Keep buffers in float32 or wider."
            )
        return stored.long()

    @property
    def layout(self) -> Tensor:
        """The width, the mode and the dimension, as the `state_dict` holds them."""
        settings = [self.n_features, _MODES.index(self.mode), self.dim]
        return torch.tensor(settings, device=self.mean.device)

    def _settle(self, device: torch.device) -> None:
        """After any change to the buffers."""
        self._standardizes, self._fills = bool(self.mean.numel()), self.fill is not None
        watch_data_parallel(SelectionState)
        if device.type != "meta":  # which would forget the selection
            self.to(device)

    @torch.inference_mode(False)
    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Follow `fn` to its device, but keep the values, and never round them below float32."""
        buffers: dict[str, Any] = self._buffers
        for name, buffer in buffers.items():
            if buffer is None:
                continue
            try:
                result = fn(buffer)
            except TypeError:  # the device has no float64
                if name == "indices" and self.n_features > _FLOAT32_WIDTH:
                    continue
                result = fn(buffer := buffer.float())
            is_cast = name not in ("indices", "layout") and result.is_floating_point()
            dtype = result.dtype if is_cast and result.itemsize >= 4 else buffer.dtype
            buffers[name] = (result if buffer.is_meta else buffer).to(result.device, dtype)
        return self

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination[prefix + "indices"], destination[prefix + "layout"] = self.indices, self.layout

    @torch.inference_mode(False)
    def _load_from_state_dict(
        self, state_dict: Any, prefix: str, metadata: Any, strict: bool, missing: Any, *lists: Any
    ) -> None:
        given = {k.removeprefix(prefix): v for k, v in state_dict.items() if k.startswith(prefix)}
        saved = {name: given[name] for name in [*_KEYS, "fill"] if name in given}
        missing += [prefix + name for name in _KEYS if name not in saved]
        lists[0].extend(prefix + name for name in given if name not in saved)
        follows_state = self.mean.is_meta or metadata.get("assign_to_params_buffers")
        device = next(iter(saved.values())).device if saved and follows_state else self.mean.device
        if "indices" in saved:
            is_same = not self.mean.is_meta and np.array_equal(
                _whole(saved["indices"]), _whole(self.indices)
            )
            self.names, self._buffers["fill"] = self.names if is_same else None, None
        self._buffers.update({name: part.detach().cpu().clone() for name, part in saved.items()})
        if "indices" in saved:
            self._buffers["indices"] = encoded(_whole(saved["indices"]))
        if "layout" in saved:  # version 0.1 saved no dimension
            self.n_features, mode, self.dim = [*_whole(saved["layout"]).tolist(), self.dim][:3]
            self.mode = _MODES[mode]
            self._buffers["layout"] = torch.zeros(3, dtype=torch.int64, device="cpu")
        self._settle(device)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"dim": -1, "names": None} | state)
        watch_data_parallel(SelectionState)
        if "_fills" in state:
            return
        old: dict[str, Any] = self._buffers
        if "bits" in old:  # version 0.2 kept the binary digits of each index; 0.1 the integers
            old["indices"] = torch.from_numpy(to_numpy(old["bits"] != 0) @ 2 ** np.arange(40))
        layout = torch.zeros(3, dtype=torch.int64, device="cpu")
        parts = encoded(_whole(old["indices"])), old["mean"], old["scale"], layout
        self._buffers = {**dict(zip(_KEYS, parts, strict=True)), "fill": None}
        self._non_persistent_buffers_set = set()
        self._settle(self.mean.device)


def encoded(indices: np.ndarray) -> Tensor:
    return torch.from_numpy(indices + 0.5)


def _whole(values: Tensor) -> np.ndarray:
    """An average of checkpoints leaves floats."""
    return to_numpy(values.round() if values.is_floating_point() else values).astype(np.int64)
