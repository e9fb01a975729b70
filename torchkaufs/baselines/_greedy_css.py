"""Greedy column subset selection."""

from typing import Any

import torch
from torch import Tensor

from .._core.memory import large_empty, require_memory
from .._core.status import Status
from .._fitting.ranking import select
from .._input.data import Data
from .._selectors.base import BaseSelector, Choice

_NEGLIGIBLE = {torch.float64: 1e-10, torch.float32: 1e-5}
"""A column is spanned by the picks once it has only this share of its sum of squares left. What
remains is near the rounding of the downdates, and its gain would be noise."""
_REFRESH = {torch.float64: 1e-3, torch.float32: 0.3}
"""The norms are computed anew once the residuals have shrunk to this share of their sum of squares.
A downdate subtracts numbers of the earlier size, so its rounding would show from then on."""
_TIED = {torch.float64: 1e-9, torch.float32: 1e-5}
"""Gains that differ by less than this share are equal. Those of two copies are, for example, and
rounding should not choose between them."""


class GreedyCSS(BaseSelector):
    """Greedy column subset selection (Farahat, Ghodsi and Kamel 2011).

    Each pick is the feature that most lowers the error of rebuilding all the centred features from
    the picks, by least squares. The features keep their units, so standardise X first if these
    differ. The picks for a smaller k are the first of those for a larger one.

    A pick's entry in `scores_` is the share of the variance that was unexplained before it. That of
    any other feature is the share that it would explain as the next pick.

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic. By default it is float64.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> GreedyCSS(3).fit(load_wine().data).selected_.tolist()
    [12, 4, 3]
    """

    _default_dtype = torch.float64

    def __init__(
        self, n_features_to_select: int | float = 0.5, *, device: Any = None, dtype: Any = None
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.device = device
        self.dtype = dtype

    def _choose(self, data: Data, k: int, shared: None) -> Choice:
        # One factor for all columns changes no pick, and keeps fourth powers from overflowing.
        deviation = data.moments.deviation
        factor = (deviation > 0) / deviation.max()
        centered = data.scaled(data.moments.mean, factor).dense()
        picks, scores = _greedy_picks(centered, k)
        if len(picks) == k:
            return Choice(picks, scores, {})

        # The picks span all columns. The rest follow in their order, copies and constants last.
        status = data.status.index_fill(0, picks, Status.KEPT)
        ranking, _ = select(data.z_scores, scores, status, k)
        return Choice(torch.cat([picks, ranking[len(picks) :]]), scores, {})


def _greedy_picks(X: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Pick `k` columns in turn, or fewer if they span all the others. X is overwritten.

    Let E be what the picks leave of X. Picking the column with the residual e lowers ‖E‖² by
    ‖Eᵀe‖² / ‖e‖². With q = e / ‖e‖ and a = Eᵀq, the next E is E − qaᵀ, so for each column j

        ‖eⱼ‖² falls by aⱼ²,        ‖Eᵀeⱼ‖² changes by aⱼ² ‖a‖² − 2 aⱼ (EᵀEa)ⱼ.

    These downdates need only products with X, so E is seldom formed.

    Parameters
    ----------
    X : Tensor of shape (n, d)
        Centred columns.
    k : int

    Returns
    -------
    picks : Tensor of shape (at most k,)
    scores : Tensor of shape (d,)
    """
    n = len(X)
    directions = X.new_empty(min(k, n), n)  # the q of each pick, as orthonormal rows
    picks = torch.empty(len(directions), dtype=torch.int64, device=X.device)
    unexplained = X.new_empty(len(directions))  # ‖E‖² before each pick

    overlaps, sizes = _squared_norms(X)  # (d,) each: ‖Eᵀe‖² and ‖e‖²
    floors = _NEGLIGIBLE[X.dtype] * sizes
    total = sizes.sum()
    total_at_refresh = total

    n_picks = 0
    while True:
        Q = directions[:n_picks]  # (s, n)
        if sizes.sum() < _REFRESH[X.dtype] * total_at_refresh:
            X.addmm_(Q.T, Q @ X, alpha=-1)
            overlaps, sizes = _squared_norms(X)
            total_at_refresh = sizes.sum()
        gains = torch.where(sizes > floors, overlaps / sizes, 0).clamp_min(0)
        if n_picks == len(directions) or not gains.any():
            break

        is_best = gains >= (1 - _TIED[X.dtype]) * gains.max()
        pick = is_best.int().argmax(dim=0, keepdim=True)  # the first of them
        column = X.index_select(1, pick).squeeze(1)
        residual = _outside(Q, _outside(Q, column))  # twice, to stay orthogonal despite rounding
        q = residual / residual.norm()
        picks[n_picks : n_picks + 1] = pick
        directions[n_picks] = q
        unexplained[n_picks] = sizes.sum()
        n_picks += 1

        a = q @ X  # (d,)
        image = _outside(Q, X @ a) @ X  # (d,): EᵀEa
        overlaps += a * (a * (a @ a) - 2 * image)
        sizes -= a.square()
        floors.index_fill_(0, pick, torch.inf)  # no column is picked twice

    picks = picks[:n_picks]
    # The exact values already fall from pick to pick, and then to the gains. Rounding may not.
    levels = unexplained[:n_picks].clamp_min(0).cummin(dim=0).values
    scores = gains.minimum(levels[-1]).index_copy(0, picks, levels)
    return picks, scores / total


def _squared_norms(E: Tensor) -> tuple[Tensor, Tensor]:
    """‖Eᵀe‖² and ‖e‖² for each column e, through the Gram matrix of the shorter side."""
    n, d = E.shape
    n_bytes = (2 * n * d + min(n, d) ** 2) * E.dtype.itemsize
    what = f"Greedy CSS on the {n:,} × {d:,} matrix"
    require_memory(n_bytes, E.device, what, "Fit on fewer rows.")
    if n < d:
        products = torch.mm(_gram(E), E, out=large_empty((n, d), E.dtype, E.device))
        overlaps = products.mul_(E).sum(dim=0)
        sizes = torch.square(E, out=products).sum(dim=0)
        return overlaps, sizes
    gram = _gram(E.T)  # (d, d)
    return gram.square().sum(dim=0), gram.diagonal().clone()


def _gram(A: Tensor) -> Tensor:
    """AAᵀ. NumPy sees that the product is symmetric, and takes half the time of torch on a CPU."""
    if A.device.type != "cpu":
        return A @ A.T
    array = A.numpy()
    return torch.from_numpy(array @ array.T)


def _outside(Q: Tensor, vector: Tensor) -> Tensor:
    """The part of a vector that is orthogonal to the orthonormal rows of Q."""
    return vector - (Q @ vector) @ Q
