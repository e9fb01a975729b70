"""Selectors that score each feature by itself."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.checks import check_integer, check_number
from .._core.devices import has_float64
from .._core.memory import require_memory
from .._core.tensors import divide, squared_distances
from .._input.data import Data
from ..kernels._base import Samples
from ..kernels._dense.graph import for_products, neighbor_mask
from ._scoring import ScoringSelector


def _beside(data: Data, scores: Tensor) -> Tensor:
    return (scores if has_float64(data.device) else scores.float()).to(data.device)


class RandomSelector(ScoringSelector):
    """Features drawn at random from those that vary: the control that any selector must beat.

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic.
    random_state : int or NumPy generator, optional
        Seeds the random draws.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> RandomSelector(3).fit_transform(load_wine().data).shape
    (178, 3)
    """

    def __init__(
        self,
        n_features_to_select: int | float = 0.5,
        *,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.device, self.dtype, self.random_state = device, dtype, random_state

    def _score(self, data: Data, k: int) -> Tensor:
        draws = np.random.default_rng(data.seed).random(data.n_features)
        return _beside(data, torch.from_numpy(draws))


class VarianceSelector(ScoringSelector):
    """The features of highest variance.

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> VarianceSelector(3).fit_transform(load_wine().data).shape
    (178, 3)
    """

    def __init__(
        self, n_features_to_select: int | float = 0.5, *, device: Any = None, dtype: Any = None
    ) -> None:
        self.n_features_to_select, self.device, self.dtype = n_features_to_select, device, dtype

    def _score(self, data: Data, k: int) -> Tensor:
        return _beside(data, data.moments.deviation.square())


class LaplacianScore(ScoringSelector):
    """The features that vary least between neighbouring samples (He, Cai and Niyogi 2005).

    `scores_` is minus the Laplacian Score, so that higher is better.

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    n_neighbors : int
        The number of neighbours of each sample in the graph. The graph is built on X as given, and
        then made symmetric.
    sigma : float, optional
        An edge weighs exp(−‖x − y‖² / 2σ²). By default σ² is the mean squared length of an edge.
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> LaplacianScore(3).fit_transform(load_wine().data).shape
    (178, 3)
    """

    def __init__(
        self,
        n_features_to_select: int | float = 0.5,
        *,
        n_neighbors: int = 5,
        sigma: float | None = None,
        device: Any = None,
        dtype: Any = None,
    ) -> None:
        self.n_features_to_select, self.device, self.dtype = n_features_to_select, device, dtype
        self.n_neighbors, self.sigma = n_neighbors, sigma

    def _check_parameters(self) -> None:
        check_integer("n_neighbors", self.n_neighbors, 1)
        if self.sigma is not None:
            check_number("sigma", self.sigma, positive=True)

    def _score(self, data: Data, k: int) -> Tensor:
        n = data.n_rows
        what = f"The {n:,} × {n:,} graph"
        require_memory(4 * n * n * data.dtype.itemsize, data.device, what, "Fit on fewer rows.")
        distances = squared_distances(Samples(data.raw).centered.gram)
        linked = neighbor_mask(distances, self.n_neighbors)
        variance = self.sigma**2 if self.sigma else distances[linked].mean().clamp_min(1e-30)
        S = torch.exp(distances / (-2 * variance)) * linked
        degrees, graph = S.sum(1), for_products(S)
        if not degrees.any():
            raise ValueError(
                f"sigma={self.sigma} is so small that every edge weighs 0. Raise sigma, or leave "
                "it unset."
            )

        def minus_score(block: Tensor) -> Tensor:
            f = block - degrees @ block / degrees.sum()
            return divide((f * (graph @ f)).sum(0), degrees @ f.square()) - 1  # L = D − S

        return data.standardized.per_column(minus_score)
