"""Devices that lack something, as Apple's MPS lacks float64."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor


def has_float64(device: torch.device) -> bool:
    """Return whether the device can hold a tensor of float64."""
    try:
        torch.empty(0, dtype=torch.float64, device=device)
    except TypeError:
        return False
    return True


def in_float64(values: Tensor) -> Tensor:
    """Return the values in float64: on their own device if it has that type, or on the host."""
    if not has_float64(values.device):
        values = values.cpu()
    return values.double()


@contextmanager
def device_limits(device: torch.device) -> Iterator[None]:
    """If the block needs an operation that `device` lacks, raise an error that says what to do."""
    try:
        yield
    except NotImplementedError as error:
        if device.type in ("cpu", "cuda"):
            raise  # these have every operation, so the advice would mislead
        first_sentence = str(error).split(". ")[0]
        raise NotImplementedError(
            f"torch {torch.__version__} lacks an operation on the {device}. Apple's MPS needs "
            f"torch 2.10 or later: upgrade it, or pass device='cpu'. ({first_sentence})"
        ) from error
