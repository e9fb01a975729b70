"""Random numbers that are constants: each is a hash of its position, so no generator is involved.

A longer draw begins with the numbers of a shorter one. Padding a matrix with further rows
therefore changes nothing for the rows that were there.
"""

import torch
from torch import Tensor

_31_BITS = 0x7FFFFFFF
_32_BITS = 0xFFFFFFFF


def hashed(positions: Tensor) -> Tensor:
    """32 random bits for each of these integers. No product here overflows 64 bits."""
    # Without this mask, Inductor folds the product below into its 32-bit arithmetic of indices,
    # and Triton refuses the kernel.
    bits = (positions + 1) & _31_BITS
    bits = (bits * 0x4F1BBCDD) & _31_BITS  # Fibonacci hashing: 2³¹ over the golden ratio
    bits = ((bits * bits) >> 16) & _32_BITS  # the middle of the square breaks its even spacing
    return (((bits >> 15) ^ bits) * 0x2C1B3C6D) & _32_BITS


def random_matrix(height: int, width: int, like: Tensor) -> Tensor:
    """Uniform numbers with mean 0 and variance 1, of the dtype and on the device of `like`."""
    bits = hashed(torch.arange(height * width, device=like.device)).view(height, width)
    return (bits - 2**31).to(like.dtype) * (3**0.5 / 2**31)


def uniform_at(positions: Tensor) -> Tensor:
    """For each position, a float32 that is uniform in (0, 1]."""
    return (hashed(positions) + 1).float() / 2**32


def random_rows(is_wanted: Tensor, most: int | None = None) -> Tensor:
    """The indices of the rows in random order, or of the first `most` of them.

    Rows that are wanted come before any other.
    """
    keys = hashed(torch.arange(len(is_wanted), device=is_wanted.device))
    keys = keys.add(is_wanted, alpha=2**32)
    return keys.topk(min(most or len(keys), len(keys))).indices
