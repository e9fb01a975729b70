"""What the matrix methods share: non-negative data, a loop, and scores from the rows of W."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from .._core.checks import check_integer, check_number
from .._core.tensors import to_numpy
from .._input.data import Data
from ._scoring import ScoringSelector

Iterates = Iterator[tuple[Tensor, Tensor]]
"""W and the objective, after each iteration."""


class IterativeSelector(ScoringSelector):
    """A method that scores feature i by the norm of row i of W.

    The multiplicative rules need XᵀX ≥ 0, so signed data is shifted by its minimum first.

    Attributes
    ----------
    W_ : ndarray
    n_iter_ : int
    objective_history_ : ndarray of shape (n_iter_,)
    """

    max_iter: int
    _default_dtype = torch.float64
    _weights: tuple[str, ...]
    """The names of the parameters that weigh the terms of the objective."""

    @abstractmethod
    def _iterate(self, X: Tensor, data: Data, k: int) -> Iterates:
        """Iterate without end, or until converged."""

    def _check_parameters(self) -> None:
        check_integer("max_iter", self.max_iter, 1)
        for name in self._weights:
            check_number(name, getattr(self, name))

    def _score(self, data: Data, k: int) -> Tensor:
        X = data.raw.dense()
        history = []
        for W, objective in islice(self._iterate(X - X.min().clamp_max(0), data, k), self.max_iter):  # noqa: B007
            history.append(objective)
        self.W_, self.n_iter_ = to_numpy(W), len(history)
        self.objective_history_: np.ndarray = to_numpy(torch.stack(history))
        return W.norm(dim=1)
