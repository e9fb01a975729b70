"""Random numbers that are constants: a hash of their position, so no generator is involved."""

from typing import Any

import torch
from torch import Tensor


def draws(height: int, width: int, like: Any) -> Tensor:
    """Uniform, with mean 0 and variance 1; of the dtype and on the device of `like`."""
    x = _scattered(height * width, like.device)
    x = (x >> 15 ^ x) * 0x2C1B3C6D & 0xFFFFFFFF
    return (x.view(height, width) - 2**31).to(like.dtype) * (3**0.5 / 2**31)


def some_rows(is_wanted: Tensor, count: int) -> Tensor:
    """`count` scattered positions, or all. Wanted ones come before any other."""
    if len(is_wanted) <= count:
        return torch.arange(len(is_wanted), device=is_wanted.device)
    keys = _scattered(len(is_wanted), is_wanted.device)
    return keys.add(is_wanted, alpha=2**32).topk(count).indices


def _scattered(count: int, device: torch.device) -> Tensor:
    """32 bits for each position, by Fibonacci hashing and a square, which breaks its pattern."""
    # The first mask changes no number. Without it, Inductor folds the product into its 32-bit
    # arithmetic of indices, and Triton refuses the kernel.
    positions = torch.arange(1, count + 1, device=device) & 0x7FFFFFFF
    x = positions * 0x4F1BBCDD & 0x7FFFFFFF
    return x * x >> 16 & 0xFFFFFFFF
