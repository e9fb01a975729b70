"""`alignment="projected"`: the picks that together explain the most of the kernel."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.memory import require_memory
from .._core.tensors import divide, to_numpy
from .._input.data import Data
from .._input.squashing import Squashed, squash
from ..kernels import Diffusion, Kernel
from ..kernels._factors import Factors, factorize
from ..kernels._geometry import Geometry
from ..solvers._loop import Settings
from ..solvers._projected import ridge
from ..solvers._ranking import Tier, select, top
from ..solvers._residual import Residual
from ..solvers._stages import MOST_SOLVED, Search
from ..solvers._starts import random_start
from .base import AUTO_SAMPLES, Alignment, Fit

_NUMBERS_PER_ROW = 2000
"""What the graphs, the factors and a pool take at their peak."""


class Projected(Alignment):
    @classmethod
    def check_size(cls, kernels: list[Kernel], dtype: torch.dtype, n: int, device: Any) -> None:
        if not all(isinstance(kernel, Diffusion) for kernel in kernels):
            super().check_size(kernels[:1], dtype, n, device)  # they are formed one at a time
        remedy = f"Pass max_samples={AUTO_SAMPLES} to fit on a sample of the rows."
        size = _NUMBERS_PER_ROW * n * dtype.itemsize
        require_memory(size, device, f"The kernels of {n:,} rows", remedy)

    @cached_property
    def _prepared(self) -> tuple[Data, Squashed, Factors]:
        """The distinct rows, their features and their kernels."""
        rows, squashed, geometry = self.data, squash(self.data.z_scores), None
        if any(isinstance(kernel, Diffusion) for kernel in self.kernels):
            geometry = Geometry(*squashed)
            repeated = geometry.repeated_rows()
            if repeated.any():  # they would be each other's neighbours, and the graph say nothing
                del squashed, geometry
                rows = self.data.on_rows(np.flatnonzero(~repeated))
                squashed = squash(rows.z_scores)
                geometry = Geometry(*squashed)
        samples = rows.samples(rows.z_scores, is_centered=True)
        return rows, squashed, factorize(self.kernels, samples, geometry)

    def solve(self, k: int, init: Any, settings: Settings) -> Fit:
        self._check_factor_size(k, 3)
        selected, scores, search = self._select(k, init, settings)
        eta, history, stop_reason = search.eta, search.history, search.stop_reason
        del search
        W, H = np.zeros((len(scores), k), str(scores.dtype)[6:]), self._decoder(selected)
        local = to_numpy(selected) - self.data.shards.offset
        (picks,) = np.nonzero((local >= 0) & (local < len(W)))
        W[local[picks], picks] = 1
        weights = self._all_weights(eta, self._prepared[2].positions)
        alignment = self._normalized_alignment(selected, eta)
        return Fit(selected, scores, W, H, H, weights, alignment, history, stop_reason)

    def curve(self, k: int, init: Any, settings: Settings) -> Tensor:
        selected, residual = self._select(k, init, settings)[0], self._residual(k, settings)
        return residual.absorb(residual.pool(selected))[0].mean(0).cumsum(0)

    def _select(self, k: int, init: Any, settings: Settings) -> tuple[Tensor, Tensor, Search]:
        data, start, residual = self.data, self._start(k, init), self._residual(k, settings)
        eta = np.full(residual.n_kernels, 1 / residual.n_kernels)
        search = Search(residual, data.tiers, data.n_features, settings, eta)
        if n_kept := data.counts[Tier.KEPT]:
            kept = top(search.gains(), data.tiers, n_kept, data.shards)
            search.accept(kept, residual.pool(kept))
        search.run(k - n_kept, start)
        scores = search.scores() if start is None or settings.max_iter else start
        tiers = search.tiers if scores is not start else data.tiers
        return *select(residual.Z, scores, tiers, k), search

    def _residual(self, k: int, settings: Settings) -> Residual:
        _, (Z, weights), factors = self._prepared
        residual = Residual(Z, factors.T, float(ridge(settings.beta)))
        n_usable = self.data.counts[Tier.LIVE] + self.data.counts[Tier.KEPT]
        residual.weigh(weights, self.data.tiers == Tier.KEPT, min(k, n_usable, MOST_SOLVED))
        return residual

    def _start(self, k: int, init: Any) -> Tensor | None:
        """The squared row norms of the first W, up to a factor. None stands for equal ones."""
        if init == "greedy":
            return None
        if init == "random":
            return random_start(self.data.z_scores, 1, self.data.seed).W.squeeze(1)
        W = self._given_factor("W", init[0], k)
        self._given_factor("H", init[1], k, signed=True)  # H is solved for, so it needs no start
        return self._on_device((W / W.max()).square().sum(1) / k)

    def _normalized_alignment(self, selected: Tensor, eta: np.ndarray) -> float:
        """Definition 3, from the factors."""
        rows, _, factors = self._prepared
        T = (factors.T * self._on_device(np.sqrt(eta)).view(-1, 1, 1)).flatten(0, 1)
        Y = rows.z_scores.take(selected)
        gram = Y.T @ Y if len(selected) <= len(Y) else Y @ Y.T
        return min(1.0, float(divide((T @ Y).square().sum(), (T @ T.T).norm() * gram.norm())))
