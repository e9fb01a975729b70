"""The leading eigenvectors of a matrix that is known only by its products."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from .features import Features
from .progress import track
from .tensors import to_host, upload

Operator = Callable[[Tensor], Tensor]
"""V ↦ KV, for a positive semidefinite n × n matrix K."""

_EXACT_UP_TO = 256
"""Up to this many rows, probing with every unit vector costs no more than iterating."""
_PROBES_AT_ONCE = 96
_SHIFT = 500
"""In units of rounding: more than the error of a Gram matrix of a few hundred columns."""


class Spectrum(NamedTuple):
    values: Tensor
    """Descending, in float64 on the host."""
    vectors: Tensor
    """Orthonormal columns."""


def leading(apply: Operator, X: Features, count: int, rounds: int, label: str) -> Spectrum:
    """At most `count` eigenpairs of a matrix between the rows of X, less those that are rounding.

    Subspace iteration starts from fixed vectors, so the result depends on the data alone.
    """
    n = X.shape[0]
    if n <= max(_EXACT_UP_TO, count):
        basis = torch.eye(n, dtype=X.dtype, device=X.device)
        small = torch.cat(
            [apply(part) for part in track(basis.split(_PROBES_AT_ONCE, 1), label)], 1
        )
    else:
        image = upload(_start(n, count), X.device, X.dtype)
        for step in track(range(rounds + 1), label):
            passes = 2 if step == rounds else 1
            basis = X.shards.share(_orthonormal(image, passes)) if step else image
            image = apply(basis)
        small = basis.T @ image
    values, rotation = X.shards.agree(tuple(torch.linalg.eigh(to_host(small))))
    rank = min(count, int((values > 1e-6 * values[-1]).sum()))
    rotation = upload(rotation.flip(1)[:, :rank], X.device, X.dtype)
    return Spectrum(values.flip(0)[:rank], basis @ rotation)


@lru_cache(2)
def _start(n: int, count: int) -> Tensor:
    """Not to be changed: the components and each kernel share it."""
    with torch.inference_mode(False):
        generator = torch.Generator().manual_seed(0)
        return torch.randn(n, count, generator=generator, dtype=torch.float32, device="cpu")


def _orthonormal(V: Tensor, passes: int) -> Tensor:
    """Shifted Cholesky QR, several times quicker than Householder's. Each pass refines the last.

    The shift lets dependent columns through. They come out short, and so count for nothing.
    """
    rounding = torch.finfo(V.dtype)
    for _ in range(passes):
        gram = V.T @ V
        gram.diagonal().mul_(1 + _SHIFT * rounding.eps).clamp_min_(rounding.tiny)
        root = torch.linalg.cholesky_ex(gram, upper=True).L
        V = torch.linalg.solve_triangular(root, V, upper=True, left=False)
    return V
