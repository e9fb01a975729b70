"""The bounded objective: the paper's Definition 3, denominator included.

    alignment(K, Z) = Tr(K_c Z Zᵀ) / (‖K_c‖ ‖ZᵀZ‖),   Z = Y H,   Y = X W with unit columns

Everything is written with the k × k matrices G = YᵀY, F = YᵀKY and M = HHᵀ, in which it reads
Tr(FM) / sqrt(Tr(GMGM)). No d × d matrix is needed.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.compiling import maybe_compiled
from .._core.features import Features
from .._core.shards import ONE_PROCESS, Shards
from .._core.tensors import divide, positive_part
from .._fitting.settings import Settings
from ..kernels._bank import center, unit_norm
from .loop import Solution, Step, alternate, on_device

_FLOOR = 1e-12
"""Positive entries of W and H stay above this, because denormal numbers are slow."""
_TINY = 1e-12
_FIRST_ALPHA = 0.01
"""The share of α with which the warm-up begins."""
_REWEIGH_EVERY = 5
"""η moves slowly, and its QP costs more than an update of W and H."""


class Schedule(NamedTuple):
    warm_up: int
    """The iterations over which the penalty on W rises to α."""
    rate: float
    """The length of a step in W."""


FROM_GREEDY = Schedule(15, 0.5)
FROM_SCRATCH = Schedule(80, 0.25)
"""A start that knows nothing needs longer, and over that long, large steps amplify rounding."""


class Terms(NamedTuple):
    """The sample-sized and k-sized quantities that one iteration shares."""

    Y: Tensor
    KY: Tensor
    G: Tensor
    F: Tensor
    M: Tensor
    s: Tensor
    """Tr(FM) / Tr(GMGM): how strongly the denominator pushes back."""
    f: Tensor
    """The alignment with each kernel."""


def alignment(K: Tensor, Z: Tensor) -> Tensor:
    """Return how well the linear kernel of `Z` agrees with the kernel matrix `K`.

    This is the alignment of Definition 3 in Lin and Needell (2024).

    Parameters
    ----------
    K : Tensor of shape (n, n)
        A kernel matrix.
    Z : Tensor of shape (n, k)
        Centred columns.

    Returns
    -------
    Tensor of shape ()

    Examples
    --------
    >>> Z = torch.tensor([[0.0], [1.0], [3.0]])
    >>> alignment(Z @ Z.T, Z).round(decimals=4)
    tensor(1.)
    """
    Z = Z - Z.mean(0)
    return divide((Z * (unit_norm(center(K)) @ Z)).sum(), (Z.T @ Z).norm())


def terms(
    X: Tensor | Features, K: Tensor, eta: Tensor, W: Tensor, H: Tensor, shards: Shards = ONE_PROCESS
) -> Terms:
    Y = unit_columns(shards.sum(X @ W))
    M = shards.sum(H @ H.T)
    G = Y.T @ Y
    GM = G @ M
    squared_norm = (GM * GM.T).sum().clamp_min(_TINY)
    each_KY = K @ Y
    traces = (each_KY * (Y @ M)).sum((1, 2))
    KY = (eta.view(-1, 1, 1) * each_KY).sum(0)
    s = (eta * traces).sum() / squared_norm
    return Terms(Y, KY, G, Y.T @ KY, M, s, traces / squared_norm.sqrt())


def unit_columns(Y: Tensor) -> Tensor:
    return Y / Y.square().sum(0).sqrt().clamp_min(_TINY)


def ascent_W(X: Tensor | Features, t: Terms) -> Tensor:
    """The gradient of the alignment in W, up to a positive factor for each column."""
    R = (t.KY - t.s * t.Y @ (t.M @ t.G)) @ t.M
    R = R - t.Y * (t.Y * R).sum(0)  # a move along its own column of Y changes nothing
    return X.T @ R if isinstance(X, Tensor) else (R.T @ X).T


def coupling_H(t: Terms) -> Tensor:
    """D, such that DH is the gradient of the alignment in H, up to a positive factor."""
    return (t.F - t.s * t.G @ t.M @ t.G) / t.F.diagonal().abs().mean().clamp_min(_TINY)


def update_W(
    W: Tensor, ascent: Tensor, alpha: Tensor | float, rate: Tensor | float, shards: Shards
) -> Tensor:
    """W ← W^(1+α) ⊙ exp(rate·P), with columns that sum to 1. P is the standardised ascent.

    The power is the paper's penalty factor (W / 1W)^α. Entries that are zero stay zero.
    """
    d = shards.sum(W.new_full((), len(W)))
    P = ascent - shards.sum(ascent.sum(0)) / d
    deviation = (shards.sum(P.square().sum(0)) / d).sqrt() + 1e-6
    logits = (1 + alpha) * W.log() + P * (rate / deviation)
    grown = (logits - shards.amax(logits)).clamp_min(math.log(_FLOOR)).exp() * W.sign()
    return grown / shards.sum(grown.sum(0))


def update_H(H: Tensor, D: Tensor, beta: Tensor | float, shards: Shards) -> Tensor:
    """H ← H ⊙ sqrt((D⁺H + βH) / (D⁻H + βH1)), with rows of unit length."""
    plus, minus = (positive_part(torch.cat([D, -D])) @ H).chunk(2)
    gain, loss = plus + beta * H, minus + beta * shards.sum(H.sum(1, keepdim=True))
    H = H * ((gain + _TINY) / (loss + _TINY)).sqrt()
    return (H / shards.sum(H.square().sum(1, keepdim=True)).sqrt()).clamp_min(_FLOOR)


def spread(A: Tensor, dim: int, shards: Shards) -> Tensor:
    """The paper's inner-product penalty, made free of scale: 0 for an indicator, and under 1."""
    return 1 - (shards.sum(A.square().sum(dim)) / shards.sum(A.sum(dim)).square()).mean()


def _step(
    X: Tensor | Features,
    K: Tensor,
    eta: Tensor,
    W: Tensor,
    H: Tensor,
    alpha: Tensor | float,
    beta: Tensor | float,
    warmth: Tensor | float,
    rate: Tensor | float,
    shards: Shards,
) -> Step:
    t = terms(X, K, eta, W, H, shards)
    costs = (alpha * spread(W, 0, shards) + beta * spread(H, 1, shards) - t.f) / 2
    return Step(
        update_W(W, ascent_W(X, t), warmth * alpha, rate, shards),
        update_H(H, coupling_H(t), beta, shards),
        shards.amax(costs.unsqueeze(0)),  # every process must stop at the same iteration
    )


def normalized_step(
    X: Tensor,
    K: Tensor,
    W: Tensor,
    H: Tensor,
    alpha: Tensor | float = 1.0,
    beta: Tensor | float = 1.0,
    eta: Tensor | None = None,
    rate: Tensor | float = 0.5,
) -> Step:
    """One update of W and H under the normalized alignment. No argument is changed.

    Parameters
    ----------
    X : Tensor of shape (n, d)
        Centred columns of equal length.
    K : Tensor of shape (n, n) or (N, n, n)
        Centred kernels of unit Frobenius norm.
    W, H : Tensors of shapes (d, k) and (k, d)
        Non-negative, with no column of W and no row of H all zero.
    alpha, beta : float or Tensor
        The penalties. As tensors they can change without a new compilation.
    eta : Tensor of shape (N,), optional
        The kernel weights; equal by default.
    rate : float or Tensor
        The length of the step in W. Lower it towards 0 to settle on single features.

    Returns
    -------
    W, H, costs
        The new factors, and the objective of the *given* factors under each kernel.
        `kernel_weights(-2 * costs, gamma)` is the next η.

    Examples
    --------
    >>> X, W = torch.eye(4) - 0.25, torch.ones(4, 2)
    >>> normalized_step(X, X @ X.T, W, W.T).W.shape
    torch.Size([4, 2])
    """
    with torch.no_grad(), torch.autocast(X.device.type, enabled=False):
        K = K.reshape(-1, len(X), len(X))
        eta = K.new_full((len(K),), 1 / len(K)) if eta is None else eta
        return _step(X, K, eta, W, H, alpha, beta, 1.0, rate, ONE_PROCESS)


def solve(
    X: Tensor | Features,
    K: Tensor,
    W: Tensor,
    H: Tensor,
    settings: Settings,
    schedule: Schedule,
    shards: Shards = ONE_PROCESS,
) -> Solution:
    """Iterate, with the penalty on W rising geometrically to α during the warm-up.

    At full strength from the start, it would freeze W before the gradient had moved it.
    After the warm-up the step halves at each iteration: a blend of two features often aligns
    better than either, and would otherwise hold out against the penalty for ever.
    """
    step = maybe_compiled(_step, settings.compile and isinstance(X, Tensor))
    alpha, beta = on_device(settings.alpha, W), on_device(settings.beta, W)
    warm_up = schedule.warm_up

    def advance(iteration: int, W: Tensor, H: Tensor, eta: np.ndarray) -> Step:
        warmth = on_device(_FIRST_ALPHA ** max(0, 1 - iteration / warm_up), W)
        rate = on_device(schedule.rate * 0.5 ** min(max(0, iteration - warm_up), 40), W)
        return step(X, K, on_device(eta, W), W, H, alpha, beta, warmth, rate, shards)

    return alternate(advance, W, H, len(K), settings, warm_up, _REWEIGH_EVERY)


def column_worth(Y: Tensor, K: Tensor) -> Tensor:
    """Each column's own alignment, shared out with the better columns that it resembles."""
    Y = unit_columns(Y)
    own = (Y * (K @ Y)).sum(0).clamp_min(0)
    is_better = own.unsqueeze(0) > own.unsqueeze(1) * (1 + 1e-5)  # by more than rounding
    return own / (1 + ((Y.T @ Y).square() * is_better).sum(1))
