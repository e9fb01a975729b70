"""From what the caller names to a stack of centred kernel matrices."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from .._core.checks import check_choice
from .._core.progress import track
from .._core.tensors import divide
from ._base import Kernel, Samples
from ._classic import Gaussian, Laplacian, Linear, Polynomial
from ._custom import Function, Precomputed
from ._diffusion import METRICS, Diffusion

Scaling = Callable[[Tensor], Tensor]

_BY_NAME: dict[str, Callable[[], Kernel]] = {
    "linear": Linear,
    "polynomial": Polynomial,
    "gaussian": Gaussian,
    "laplacian": Laplacian,
    "diffusion": Diffusion,
}


def paper_kernels() -> list[Kernel]:
    """Return the 14 kernels of Lin and Needell (2024).

    They are one linear, three polynomial, five Gaussian and five Laplacian kernels.

    Returns
    -------
    list of Kernel

    Examples
    --------
    >>> len(paper_kernels())
    14
    """
    widths = [0.01, 0.1, 1.0, 10.0, 100.0]
    return [Linear(), *map(Polynomial, [2, 4, 6]), *map(Gaussian, widths), *map(Laplacian, widths)]


def diffusion_kernels() -> list[Diffusion]:
    """Return the default kernels of MKAUFS: one `Diffusion` for each of its three metrics.

    Returns
    -------
    list of Diffusion

    Examples
    --------
    >>> [kernel.metric for kernel in diffusion_kernels()]
    ['euclidean', 'whitened', 'learned']
    """
    return [Diffusion(metric) for metric in METRICS]


def as_kernel(spec: Any) -> Kernel:
    """A kernel from a name, an object, a function or a matrix."""
    if isinstance(spec, Kernel):
        return spec
    if isinstance(spec, str):
        check_choice("kernel", spec, list(_BY_NAME))
        return _BY_NAME[spec]()
    if isinstance(spec, type) and issubclass(spec, Kernel):
        return spec()
    if callable(spec):
        return Function(spec)
    if hasattr(spec, "shape") or isinstance(spec, list):
        return Precomputed(spec)
    raise ValueError(f"kernel must be a name, a Kernel, a function or a matrix; got {spec!r}.")


def as_kernels(specs: Any) -> list[Kernel]:
    """Kernels from the name of a bank, a sequence of kernels, or a single one."""
    if isinstance(specs, str) and specs in ("paper", "diffusion"):
        return paper_kernels() if specs == "paper" else [*diffusion_kernels()]
    if not isinstance(specs, list | tuple) and getattr(specs, "ndim", 0) != 3:
        return [as_kernel(specs)]
    if len(specs) == 0:
        raise ValueError("kernels must hold at least one kernel; it is empty.")
    return [as_kernel(spec) for spec in specs]


def center(K: Tensor) -> Tensor:
    """Centre a kernel matrix, so that each row and each column sums to 0.

    The result is ΛKΛ, with Λ = I − 11ᵀ/n.

    Parameters
    ----------
    K : Tensor of shape (n, n)
        A kernel matrix.

    Returns
    -------
    Tensor of shape (n, n)

    Examples
    --------
    >>> center(torch.eye(2))[0]
    tensor([ 0.5000, -0.5000])
    """
    K = K - K.mean(-2, keepdim=True)
    return K.sub_(K.mean(-1, keepdim=True))


def unit_norm(K: Tensor) -> Tensor:
    """K / ‖K‖, without overflow in the sum of squares."""
    K = K / _peak(K)
    return K.div_(K.norm(dim=1).norm())


def unit_diagonal(K: Tensor) -> Tensor:
    """K_ij / sqrt(K_ii K_jj), the paper's scaling for MKAUFS."""
    root = K.diagonal().clamp_min(0).sqrt()
    return divide(K, root[:, None] * root)


def _peak(K: Tensor) -> Tensor:
    """The largest entry in magnitude, which a positive semidefinite matrix has on its diagonal."""
    return K.diagonal().abs().max()


@dataclass(frozen=True)
class Bank:
    """Centred and scaled kernel matrices, less those that centre to zero."""

    targets: Tensor
    """Shape (N, n, n): what the solver aligns with. Each is a kernel less `chance` times I."""
    chance: Tensor
    positions: list[int]
    """Of each among the kernels that were asked for."""

    def mix(self, eta: Tensor | None = None) -> Tensor:
        """The targets weighted by `eta`, or equally."""
        return torch.tensordot(self._weights(eta), self.targets, 1)

    def mix_with_chance(self, eta: Tensor | None = None) -> Tensor:
        """The same of the kernels themselves."""
        K = self.mix(eta)
        K.diagonal().add_(self._weights(eta) @ self.chance)
        return center(K)

    def _weights(self, eta: Tensor | None) -> Tensor:
        return torch.full_like(self.chance, 1 / len(self.chance)) if eta is None else eta


def build(
    kernels: Sequence[Kernel], samples: Samples, scale: Scaling | None, discount: float = 0.0
) -> Bank:
    """Centre and scale each kernel.

    Pure noise has an alignment of Tr(K) / (n − 1). The share `discount` of that comes off each
    diffusion kernel: short walks often return to where they began, which makes a heavy diagonal.
    """
    X, n = samples.X, samples.X.shape[0]
    stack = torch.empty(len(kernels), n, n, dtype=X.dtype, device=X.device)
    chance = stack.new_zeros(len(kernels))
    kept: list[int] = []
    for position, kernel in enumerate(track(kernels, "Building kernels")):
        K, slot = centered_matrix(kernel, samples, scale), len(kept)
        if K is None:
            continue
        stack[slot] = K
        del K
        if isinstance(kernel, Diffusion):
            chance[slot] = stack[slot].trace() / (n - 1) * discount
            stack[slot].diagonal().sub_(chance[slot])
        kept.append(position)
    report_dropped(kernels, kept)
    return Bank(stack[: len(kept)], chance[: len(kept)], kept)


def centered_matrix(kernel: Kernel, samples: Samples, scale: Scaling | None) -> Tensor | None:
    """The centred and scaled matrix, or None if it centres to zero."""
    K = kernel._matrix(samples)
    rounding = 16 * torch.finfo(K.dtype).eps * _peak(K)
    K = center(K)
    if _peak(K) <= rounding:
        return None
    K = (scale(K) if scale else K).to(samples.X.dtype).to(samples.X.device)
    if not K.diagonal().isfinite().all():
        raise ValueError(f"{kernel!r} overflows {K.dtype} on this data. Scale the data down.")
    return K


def report_dropped(kernels: Sequence[Kernel], kept: list[int]) -> None:
    dropped = [repr(kernel) for position, kernel in enumerate(kernels) if position not in kept]
    cause = f"centres to zero (it finds all samples equally alike): {', '.join(dropped)}."
    if not kept:
        raise ValueError(f"Every kernel {cause} Use another kernel or a smaller width.")
    if dropped:
        warnings.warn(f"Dropped each kernel that {cause}", stacklevel=3)
