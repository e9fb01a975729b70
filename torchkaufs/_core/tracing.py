"""Writing a step once, for eager and for traced code.

Traced code cannot branch on the value of a tensor, and on a GPU such a branch waits for the device.
So the default method masks what it would otherwise drop, and computes both sides of a choice.
Where a value can be read for free, it takes the short way to the same result.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from .compat import is_under_vmap


def is_traced() -> bool:
    """Whether the code is being compiled, exported, traced or vectorised."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or is_under_vmap()


def is_readable(values: Tensor) -> bool:
    """Whether Python can read these values at no cost."""
    return not is_traced() and values.is_cpu and type(values) is Tensor


def is_surely_false(mask: Tensor) -> bool:
    """Whether it is known, at no cost, that no entry of `mask` is set."""
    return is_readable(mask) and not mask.any()


def either(
    condition: bool | Tensor, if_true: Callable[[], Tensor], if_false: Callable[[], Tensor]
) -> Tensor:
    """The result of one of two functions. If the `condition` is a tensor, both are called."""
    if isinstance(condition, bool):
        return if_true() if condition else if_false()
    return torch.where(condition, if_true(), if_false())


class RowCount(NamedTuple):
    """How many rows of a matrix are in use. They come first, and any others are padding.

    The method changes its ways at several sizes. It goes by this count and never by a shape, so
    that padding changes no result.
    """

    value: Tensor
    """The count, as a scalar on the device."""
    size: int
    """The number of rows with the padding."""
    may_be_padded: bool

    @classmethod
    def exactly(cls, n: int, device: torch.device) -> "RowCount":
        return cls(torch.full((), n, device=device), n, may_be_padded=False)

    def at_most(self, limit: int) -> bool | Tensor:
        """Whether the count is at most `limit`: a `bool` wherever the shape settles it."""
        if self.size <= limit:
            return True
        return self.value <= limit if self.may_be_padded else False
