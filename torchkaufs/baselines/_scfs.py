"""SCFS: regression onto a clustering that is learned alongside it."""

import warnings
from typing import Any

import torch
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from .._core.checks import check_integer, check_number
from .._core.tensors import divide, positive_part
from .._input.data import Data
from ._iterative import Iterates, IterativeSelector
from ._kmeans import kmeans


class SCFS(IterativeSelector):
    """Subspace clustering feature selection (Parsa, Zare and Ghatee 2020).

    Minimises ‖X − GGᵀX‖² + α‖XW − G‖² + β Σ‖w_i‖ + γ‖GGᵀJ − J‖², where G ≥ 0 has `n_clusters`
    columns and J is all ones. The scores do not depend on k.

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    n_clusters : int
        The number of clusters, which is the number of columns of G.
    alpha : float
        α in the objective.
    beta : float
        β in the objective.
    gamma : float
        γ in the objective.
    max_iter : int
        The largest number of iterations.
    tol : float
        Stop when the objective changes by less than this.
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic.
    random_state : int or NumPy generator, optional
        Seeds the random draws.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> SCFS(3).fit_transform(load_wine().data).shape
    (178, 3)
    """

    _weights = ("alpha", "beta", "gamma", "tol")

    def __init__(
        self,
        n_features_to_select: int | float = 0.5,
        *,
        n_clusters: int = 10,
        alpha: float = 1.0,
        beta: float = 1.0,
        gamma: float = 1e6,
        max_iter: int = 1000,
        tol: float = 1e-5,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_features_to_select, self.device, self.dtype = n_features_to_select, device, dtype
        self.n_clusters, self.alpha, self.beta, self.gamma = n_clusters, alpha, beta, gamma
        self.max_iter, self.tol, self.random_state = max_iter, tol, random_state

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("n_clusters", self.n_clusters, 1)
        check_number("alpha", self.alpha, positive=True)

    def _iterate(self, X: Tensor, data: Data, k: int) -> Iterates:
        (n, d), alpha = X.shape, self.alpha
        G = _best_clustering(X, min(self.n_clusters, n), data.seed)
        A, q, previous = X.T @ X if d <= n else None, X.new_ones(d), torch.inf
        for iteration in range(1, self.max_iter + 1):
            W = _ridge(X, A, G, (self.beta * q + 1e-6) / alpha)
            q = 1 / (2 * W.norm(dim=1).clamp_min(1e-16))
            Y, M = X @ W, X @ (X.T @ G) + n * self.gamma * G.sum(0)
            # XW is signed: its negative part joins the denominator, so that G stays non-negative.
            loss = M @ (G.T @ G) + G @ (G.T @ M) + alpha * (G + positive_part(-Y))
            G = G * divide(2 * M + alpha * positive_part(Y), loss)
            objective = self._objective(X, W, G)
            converged = abs(previous - float(objective)) <= self.tol * objective
            if not converged and iteration == self.max_iter:
                message = (
                    f"SCFS did not converge in max_iter={iteration} iterations. Raise max_iter or "
                    "tol."
                )
                warnings.warn(message, ConvergenceWarning, stacklevel=2)
            yield W, objective
            if converged:
                return
            previous = float(objective)

    def _objective(self, X: Tensor, W: Tensor, G: Tensor) -> Tensor:
        return (
            (X - G @ (G.T @ X)).square().sum()
            + self.alpha * (X @ W - G).square().sum()
            + self.beta * W.norm(dim=1).sum()
            + self.gamma * len(X) * (G @ G.sum(0) - 1).square().sum()
        )


def _best_clustering(X: Tensor, n_clusters: int, seed: int) -> Tensor:
    """The indicator matrix, with unit columns, of the tightest of ten k-means runs."""
    G = torch.nn.functional.one_hot(kmeans(X, n_clusters, 10, seed)).to(X.dtype)
    G = divide(G, G.sum(1, keepdim=True).sqrt())
    return G[(G.mT @ X).square().sum((1, 2)).argmax()]


def _ridge(X: Tensor, A: Tensor | None, G: Tensor, penalty: Tensor) -> Tensor:
    """(XᵀX + diag(penalty))⁻¹XᵀG: from A = XᵀX, or without it by an n × n system."""
    if A is not None:
        return torch.linalg.solve(A + penalty.diag(), X.T @ G)
    scaled = X / penalty
    system = scaled @ X.T
    system.diagonal().add_(1)
    return scaled.T @ torch.linalg.solve(system, G)
