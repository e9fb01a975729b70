"""Diffusion kernels: similarity by short walks on a nearest-neighbour graph."""

import math
from dataclasses import dataclass

from torch import Tensor

from .._core.checks import check_choice, check_integer
from .._core.tensors import squared_distances
from ._base import Kernel, Samples
from ._dense.graph import diffusion_operator, for_products
from ._dense.metrics import default_components, learned_weights, whitened_components

METRICS = ("euclidean", "whitened", "learned")


@dataclass(frozen=True)
class Diffusion(Kernel):
    """K = G^power, where G is the normalized graph of each sample and its nearest neighbours.

    The projected alignment measures each metric among the principal components that stand above
    noise, and never forms K. Called on X, and under the other alignments, it uses all of X.

    Parameters
    ----------
    metric : {"euclidean", "whitened", "learned"}
        Where neighbours are found: among the features as they are, among their leading principal
        components scaled to equal variance, or under feature weights learned from the graph.
    n_neighbors : int, optional
        By default log₄(n), and at least 3: enough to connect a cluster, and few enough to stay
        inside the small clusters of a small data set.
    power : int
        The length of the walks on the graph. It must be even, which makes K positive semidefinite.
    n_components : int, optional
        The number of principal components in the "whitened" metric. By default these are the
        components that stand above the noise, or else √d of them, and at most 20.

    Examples
    --------
    >>> import torch
    >>> Diffusion(n_neighbors=2)(torch.arange(12.0).view(6, 2)).shape
    torch.Size([6, 6])
    """

    metric: str = "euclidean"
    n_neighbors: int | None = None
    power: int = 4
    n_components: int | None = None

    def __post_init__(self) -> None:
        check_choice("metric", self.metric, METRICS)
        check_integer("power", self.power, 2)
        if self.power % 2:
            raise ValueError(
                "power must be even, or the kernel matrix would not be positive semidefinite; "
                f"got {self.power}."
            )
        for name in ("n_neighbors", "n_components"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 1)

    def _matrix(self, samples: Samples) -> Tensor:
        distances = squared_distances(self._gram(samples.centered))
        K = diffusion_operator(distances, self._count_neighbors(len(distances)))
        G = for_products(K)
        for _ in range(self.power - 1):
            K = G @ K
        return K

    def _gram(self, samples: Samples) -> Tensor:
        if self.metric == "whitened":
            count = self.n_components or default_components(samples.X)
            components = whitened_components(samples.gram, count)
            return components @ components.T
        if self.metric == "learned":
            return samples.X.gram(learned_weights(samples.X))
        return samples.gram

    def _count_neighbors(self, n: int) -> int:
        return self.n_neighbors or max(3, int(math.log2(n) / 2))
