"""What an alignment is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.memory import capacity, require_memory
from .._core.sampling import AUTO_SAMPLES
from .._core.tensors import copy_to_tensor, to_numpy, upload
from .._fitting.settings import Settings, StopReason
from .._input.data import Data
from ..kernels import Diffusion, Kernel


class Summary(NamedTuple):
    """What a fit knows beyond its picks."""

    W: np.ndarray
    H: np.ndarray
    decoder: np.ndarray
    """From the z-scores of the selected features, best first, to those of all."""
    alignment: float


@dataclass(frozen=True)
class Fit:
    selected: Tensor
    scores: Tensor
    summary: Summary | Callable[[], Summary]
    """A function, where it would cost more than the selection."""
    eta: np.ndarray
    """For each kernel that was asked for."""
    history: list[float]
    stop_reason: StopReason


class Alignment(ABC):
    """One data set and its kernels, ready to be solved for any k and settings.

    A subclass keeps what depends on neither in cached properties, so that `sweep` pays for it once.
    """

    default_dtype: ClassVar = torch.float32
    default_kernel: ClassVar = "diffusion"
    default_bank: ClassVar = "diffusion"
    default_init: ClassVar = "greedy"
    takes_any_data: ClassVar = False
    """Whether it takes NaN, outliers, confounders, groups, a target and costs."""

    def __init__(self, data: Data, kernels: list[Kernel], is_multiple: bool) -> None:
        self.data = data
        self.kernels = kernels
        self.is_multiple = is_multiple

    @classmethod
    def auto_samples(cls, kernels: list[Kernel]) -> int | None:
        """What `max_samples="auto"` means."""
        return AUTO_SAMPLES if all(isinstance(kernel, Diffusion) for kernel in kernels) else None

    @classmethod
    def check_size(cls, kernels: list[Kernel], dtype: torch.dtype, n: int, device: Any) -> None:
        """Raise `MemoryError` if the kernels of `n` rows cannot fit on `device`."""
        require_rows(
            lambda rows: (len(kernels) + 5) * rows * rows * dtype.itemsize,
            n,
            device,
            f"Dense {n:,} × {n:,} kernel matrices",
        )

    @abstractmethod
    def solve(self, k: int, init: Any, settings: Settings) -> Fit: ...

    @abstractmethod
    def curve(self, k: int, init: Any, settings: Settings) -> Tensor:
        """How well the first 1, 2, ... k picks align, with equal kernel weights."""

    def _check_factor_size(self, k: int, copies: int) -> None:
        data, d = self.data, len(self.data.host_status)
        with data.shards.together():
            require_memory(
                copies * d * k * data.dtype.itemsize,
                data.device,
                f"The {d:,} × {k:,} factors W and H",
                "Lower n_features_to_select.",
            )

    def _given_factor(self, name: str, values: Any, k: int, signed: bool = False) -> Tensor:
        """The caller's W or H, checked."""
        d, features = len(self.data.host_status), "WH".index(name)
        factor, shape = copy_to_tensor(to_numpy(values)), ((d, k), (k, d))[features]
        if factor.shape != shape:
            raise ValueError(f"init: {name} must have shape {shape}; got {tuple(factor.shape)}.")
        if not factor.isfinite().all() or (not signed and (factor < 0).any()):
            raise ValueError(f"init: {name} must be finite{'' if signed else ' and non-negative'}.")
        if not signed and not factor.any(features).all():
            raise ValueError(f"init: {name} has a {('column', 'row')[features]} of zeros.")
        return factor

    def _all_weights(self, eta: np.ndarray, positions: list[int]) -> np.ndarray:
        """With 0 for each kernel that was dropped."""
        weights = np.zeros(len(self.kernels))
        weights[positions] = eta
        return weights

    def _on_device(self, values: Any) -> Tensor:
        return upload(values, self.data.device, self.data.dtype)


def require_rows(n_bytes: Callable[[int], int], n: int, device: torch.device, what: str) -> None:
    """`require_memory` for work on `n` rows. The remedy is a number of rows that would fit."""
    room = capacity(device)
    fewer = min(AUTO_SAMPLES, max(2, n // 2))
    while fewer >= 4 and n_bytes(fewer) > room:
        fewer //= 2
    remedy = f"Pass max_samples={fewer} to fit on a sample of the rows."
    require_memory(n_bytes(n), device, what, remedy)
