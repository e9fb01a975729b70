"""One fit across several processes, each of which holds its own block of columns.

It runs the single-process solver, with its sums over features taken over the process group.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
import torch.distributed as dist
from sklearn.base import clone
from torch import Tensor
from torch.nn.functional import pad

from ._core.selection import plain_parameters
from ._core.shards import Shards
from ._selectors.aligning import AlignmentSelector
from .kernels._custom import Function

__all__ = ["ShardedFit", "fit_sharded"]

T = TypeVar("T")


@dataclass(frozen=True)
class ShardedFit:
    """The result of `fit_sharded` in one process (a rank).

    A global index counts the columns of all ranks, with those of rank 0 first.

    Attributes
    ----------
    selected_ : ndarray of shape (k,)
        Global indices, best first; the same on every rank.
    offset_ : int
        The global index of this rank's first column.
    scores_, W_, H_ : ndarrays
        As in `MKAUFS`, for this rank's columns.
    alignment_, kernel_weights_, n_iter_
        As in `MKAUFS`.
    """

    selected_: np.ndarray
    offset_: int
    scores_: np.ndarray
    W_: np.ndarray
    H_: np.ndarray
    alignment_: float
    kernel_weights_: np.ndarray
    n_iter_: int

    @property
    def local_selected_(self) -> np.ndarray:
        """The selected columns of this rank's block, as indices into it, best first."""
        local = self.selected_ - self.offset_
        return local[(local >= 0) & (local < len(self.scores_))]


def fit_sharded(
    selector: AlignmentSelector, X: Any, group: Any = None, *, y: Any = None
) -> ShardedFit:
    """Fit a clone of `selector` on the column blocks of all ranks. Every rank must call it.

    An error in the input of one rank is raised on all of them.

    Parameters
    ----------
    selector : KAUFS or MKAUFS
        With the same parameters on every rank, apart from `device`, `verbose` and
        `random_state`, which is rank 0's. Indices in `keep` and `exclude` are global, and
        `feature_costs` covers the columns of all ranks.
    X : this rank's columns, in any form that `fit` takes
        The same rows in the same order on every rank. The widths may differ.
    group : ProcessGroup, optional
        The processes (ranks) that take part; by default all of them. You create and destroy the
        group, with NCCL for GPUs or gloo for CPUs. Under NCCL, columns that are in the CPU's memory
        are fitted on this rank's own GPU.
    y : optional
        The target, for a supervised selector. It must be the same on every rank.

    Returns
    -------
    ShardedFit

    Examples
    --------
    >>> from torchkaufs import MKAUFS
    >>> fit_sharded(MKAUFS(50), my_columns).selected_  # doctest: +SKIP
    """
    if not (dist.is_available() and dist.is_initialized()):
        raise RuntimeError(
            "fit_sharded needs a process group. Start the script with torchrun, "
            "and call torch.distributed.init_process_group first."
        )
    if hasattr(group, "__len__"):
        raise TypeError("The third argument of fit_sharded is the process group. Pass y by name.")
    shards = _GroupShards(group)
    device, backends = getattr(selector, "device", None), _backends(group)
    stays_on_host = str(device) == "cpu" and "cpu" in backends
    gpu = _own_gpu(device, X) if backends.get("cuda") == "nccl" and not stays_on_host else None
    # NCCL sends objects from the current GPU.
    with torch.cuda.device(gpu) if gpu else nullcontext():
        with shards.together():
            _check_supported(selector)
            fit = _on_gpu(clone(selector), gpu) if gpu else clone(selector)
        _check_same_parameters(shards.gather(plain_parameters(selector)))
        fit._fit(fit._load(X, y, shards=shards))
    return ShardedFit(
        fit.selected_,
        shards.offset,
        fit.scores_,
        fit.W_,
        fit.H_,
        fit.alignment_,
        fit._eta,
        fit.n_iter_,
    )


def _backends(group: Any) -> dict[str, str]:
    """For each type of device. `get_backend` says "undefined" if the caller named none."""
    if dist.get_backend(group) == "nccl":
        return {"cuda": "nccl"}
    return dict(re.findall(r"(\w+):(\w+)", dist.get_backend_config(group)))


def _own_gpu(device: Any, X: Any) -> torch.device:
    """The GPU that the caller named, holds the block on or made current; else the local rank's."""
    for named in (str(device), str(getattr(X, "device", ""))):
        if re.fullmatch(r"(cuda:)?\d+", named):
            return torch.device("cuda", int(named.removeprefix("cuda:")))
    rank = int(os.environ.get("LOCAL_RANK", dist.get_rank()))
    return torch.device("cuda", torch.cuda.current_device() or rank % torch.cuda.device_count())


def _on_gpu(selector: AlignmentSelector, gpu: torch.device) -> AlignmentSelector:
    if str(selector.device) not in ("None", "auto", "cuda", str(gpu), str(gpu.index)):
        raise ValueError(
            f"NCCL joins only GPUs, but device={selector.device!r}. Leave device unset, "
            "or use a gloo process group."
        )
    return selector.set_params(device=gpu)


def _check_supported(selector: Any) -> None:
    if not isinstance(selector, AlignmentSelector):
        raise ValueError(f"fit_sharded takes a KAUFS or MKAUFS; got {type(selector).__name__}.")
    unsupported = {
        "alignment='unnormalized', which couples every pair of columns": (
            selector.alignment == "unnormalized"
        ),
        "a kernel function, which needs whole rows; pass its matrix": any(
            isinstance(kernel, Function) for kernel in selector._kernels()
        ),
        "feature_groups, which may span ranks": selector.feature_groups is not None,
        "categorical_features": selector.categorical_features is not None,
        "init=(W, H)": isinstance(selector.init, list | tuple),
        "compile=True with alignment='normalized'": (
            selector.compile and selector.alignment == "normalized"
        ),
    }
    for what, is_asked in unsupported.items():
        if is_asked:
            raise ValueError(f"fit_sharded does not support {what}.")


def _check_same_parameters(by_rank: list[dict[str, Any]]) -> None:
    for rank, parameters in enumerate(by_rank):
        for name in sorted({*parameters, *by_rank[0]} - {"device", "verbose", "random_state"}):
            first, other = by_rank[0].get(name), parameters.get(name)
            if repr(first) != repr(other):
                raise ValueError(f"{name} is {first!r} on rank 0 but {other!r} on rank {rank}.")


class _GroupShards(Shards):
    def __init__(self, group: Any) -> None:
        self.group, self.size = group, dist.get_world_size(group)
        self.rank, self.width = dist.get_rank(group), 0

    def gather(self, value: T) -> list[T]:
        values = [value] * self.size
        dist.all_gather_object(values, value, self.group)
        return values

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.gather(str(error) or type(error).__name__)
            raise
        for rank, message in enumerate(self.gather("")):
            if message:
                raise ValueError(f"Rank {rank} failed: {message}")

    def share(self, values: Tensor) -> Tensor:
        values = values.clone(memory_format=torch.contiguous_format)
        dist.broadcast(values, group=self.group, group_src=0)
        return values

    def join(self, shape: tuple[int, int]) -> int:
        heights, widths = zip(*self.gather(shape), strict=True)
        if len(set(heights)) > 1:
            raise ValueError(f"Every rank must hold the same rows; the ranks have {heights} rows.")
        self.offset, self.width, self.total = sum(widths[: self.rank]), shape[1], sum(widths)
        return self.total

    def sum(self, partial: Tensor) -> Tensor:
        return self._reduce(partial, dist.ReduceOp.SUM)

    def amax(self, rows: Tensor) -> Tensor:
        local = rows.amax(0) if len(rows) else rows.new_full(rows.shape[1:], -torch.inf)
        return self._reduce(local, dist.ReduceOp.MAX)

    def _reduce(self, values: Tensor, operation: Any) -> Tensor:
        values = values.contiguous()
        if values.numel():
            dist.all_reduce(values, operation, self.group)
        return values

    def concat(self, values: Tensor) -> Tensor:
        lengths = self._by_rank(values.new_tensor(len(values), dtype=torch.int64)).tolist()
        start = sum(lengths[: self.rank])
        whole = values.new_zeros(sum(lengths))
        whole[start : start + len(values)] = values
        return self.sum(whole)

    def whole(self, local: Tensor) -> Tensor:
        return self.sum(pad(local, (self.offset, self.total - self.offset - self.width)))

    def part(self, whole: Tensor) -> Tensor:
        return whole.narrow(-1, self.offset, self.width)

    def argmax(self, values: Tensor) -> Tensor:
        best, index = values.max(0)
        bests, indices = self._by_rank(torch.stack([best.double(), index.double() + self.offset])).T
        return indices.gather(0, bests.argmax(0, keepdim=True)).long()

    def _by_rank(self, value: Tensor) -> Tensor:
        table = value.new_zeros(self.size, *value.shape)
        table[self.rank] = value
        return self.sum(table)

    def take(self, read: Callable[[Tensor], Tensor], indices: Tensor) -> Tensor:
        local = (indices - self.offset).clamp(0, self.width - 1)
        return self.sum(read(local).masked_fill(~self._holds(indices), 0))

    def own(self, rows: Tensor, indices: Tensor) -> Tensor:
        return rows[self._holds(indices)]

    def _holds(self, indices: Tensor) -> Tensor:
        return (indices >= self.offset) & (indices < self.offset + self.width)
