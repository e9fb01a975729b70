"""The tensor that `layer.indices` returns.

The layer works it out anew on each access, so a change in place would have no effect. It raises.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_ASSIGNMENTS = ("setitem", "iadd", "isub", "imul", "ifloordiv", "imod", "iand", "ior", "ixor")


class _ReadOnly(Tensor):
    """Any operation that leaves it unchanged treats it as a plain tensor, and returns one."""

    @classmethod
    def __torch_function__(
        cls, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        name = getattr(func, "__name__", "")
        is_in_place = name.strip("_") in _ASSIGNMENTS or (name.endswith("_") and name[-2] != "_")
        if isinstance(kwargs.get("out"), cls) or (
            is_in_place and args and isinstance(args[0], cls)
        ):
            raise RuntimeError(
                "layer.indices is a copy, so changing it would not change the layer. "
                "Call layer.set_indices."
            )
        return func(*_plain(args), **{key: _plain(value) for key, value in kwargs.items()})


def read_only(indices: Tensor) -> Tensor:
    """Traced code gets the tensor as it is."""
    if torch.compiler.is_dynamo_compiling() or type(indices) is not Tensor:
        return indices
    return indices.as_subclass(_ReadOnly)


def _plain(value: Any) -> Any:
    if isinstance(value, _ReadOnly):
        return Tensor.as_subclass(value, Tensor)
    return type(value)(map(_plain, value)) if type(value) in (list, tuple) else value
