"""Devices that lack something, as Apple's MPS lacks float64."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor


def has_float64(device: torch.device) -> bool:
    try:
        torch.empty(0, dtype=torch.float64, device=device)
    except TypeError:
        return False
    return True


def in_float64(values: Tensor) -> Tensor:
    """On their own device, or else on the host."""
    return (values if has_float64(values.device) else values.cpu()).double()


@contextmanager
def device_limits(device: torch.device) -> Iterator[None]:
    """Say what to do about an operation that `device` does not have."""
    try:
        yield
    except NotImplementedError as error:
        if device.type in ("cpu", "cuda"):
            raise
        raise NotImplementedError(
            f"torch {torch.__version__} lacks an operation on the {device}. Apple's MPS needs "
            f"torch 2.10 or later: upgrade it, or pass device='cpu'. ({str(error).split('. ')[0]})"
        ) from error
