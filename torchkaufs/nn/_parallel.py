"""A check for `DistributedDataParallel`, which aborts the process on buffers of unequal size."""

from functools import cache
from typing import Any

import torch
import torch.distributed as dist
from torch import nn


@cache
def watch_data_parallel(kind: type[nn.Module]) -> None:
    """A module is not told when it is wrapped, so this asks torch to report each new submodule."""

    def on_registration(parent: nn.Module, name: str, model: nn.Module | None) -> None:
        is_wrapped = name == "module" and isinstance(parent, nn.parallel.DistributedDataParallel)
        if is_wrapped and model is not None:
            for layer in (layer for layer in model.modules() if isinstance(layer, kind)):
                _check_sizes(list(layer.buffers()), parent.process_group)

    nn.modules.module.register_module_module_registration_hook(on_registration)


def _check_sizes(buffers: list[torch.Tensor], group: Any) -> None:
    if buffers[-1].is_meta:
        return
    size = sum(buffer.numel() for buffer in buffers)
    extremes = torch.tensor([size, -size], device=buffers[-1].device)
    dist.all_reduce(extremes, dist.ReduceOp.MAX, group)
    if extremes.sum():
        raise ValueError(
            "A FeatureSelector is blank on some ranks, or of another size. Give it its selection "
            "on every rank before you wrap the model in DistributedDataParallel."
        )
