"""The whole function as one registered operation, `torchkaufs::select`.

`torch.compile` then records a single call, in place of some two thousand operations that take it
minutes to compile. When the compiled code runs, that call is the eager function, so it gives the
same result and can switch TF32 off.
"""

from typing import Any

import torch
from torch import Tensor

from .._core.compat import outside_cuda_graphs
from .._core.precision import exact_products, without_autocast
from .method import SelectResult, select_columns

Setting = Tensor | float


def select_as_one_operation(
    X: Tensor,
    k: int,
    y: Tensor | None,
    eta: Tensor | None,
    sample_weight: Tensor | None,
    alpha: Setting,
    beta: Setting,
    previous: Tensor | None,
    margin: Setting,
) -> SelectResult:
    """`select_columns`, through the operation."""
    # The schema of an operation has no type "number or tensor". So each setting has two arguments.
    settings = [alpha, beta, margin]
    numbers = [0.0 if isinstance(each, Tensor) else float(each) for each in settings]
    tensors = [each if isinstance(each, Tensor) else None for each in settings]
    return SelectResult(*operation(X, k, y, eta, sample_weight, previous, numbers, *tensors))


# `eigh` waits for the host, which the capture of a CUDA graph forbids.
@torch.library.custom_op("torchkaufs::select", mutates_args=(), **outside_cuda_graphs())
def operation(
    X: Tensor,
    k: int,
    y: Tensor | None,
    eta: Tensor | None,
    sample_weight: Tensor | None,
    previous: Tensor | None,
    numbers: list[float],
    alpha: Tensor | None,
    beta: Tensor | None,
    margin: Tensor | None,
) -> tuple[Tensor, Tensor, Tensor]:
    """Each of α, β and the margin that is None takes its place among the `numbers`."""
    with exact_products(), torch.no_grad(), without_autocast(X.device):
        indices, scores, shares = select_columns(
            X,
            k,
            y,
            eta,
            sample_weight,
            alpha=numbers[0] if alpha is None else alpha,
            beta=numbers[1] if beta is None else beta,
            previous=previous,
            margin=numbers[2] if margin is None else margin,
        )
    return indices, scores, shares


@operation.register_fake
def _shapes(X: Tensor, k: int, *others: Any) -> tuple[Tensor, Tensor, Tensor]:
    dtype = torch.promote_types(X.dtype, torch.float32)
    indices = X.new_empty(k, dtype=torch.int64)
    return indices, X.new_empty(X.shape[1], dtype=dtype), X.new_empty(3, dtype=dtype)


def _batched(
    info: Any, in_dims: tuple[Any, ...], *arguments: Any
) -> tuple[tuple[Tensor, ...], tuple[int, ...]]:
    """Under `vmap`, the operation runs once for each member of the batch."""
    results = []
    for index in range(info.batch_size):
        member = [
            argument.select(dim, index) if isinstance(dim, int) else argument
            for argument, dim in zip(arguments, in_dims, strict=True)
        ]
        results.append(operation(*member))
    return tuple(torch.stack(field) for field in zip(*results, strict=True)), (0, 0, 0)


operation.register_vmap(_batched)
