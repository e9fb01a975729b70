"""`alignment="projected"`: the picks that together explain the most of the kernel."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.features import Adjusted, Features
from .._core.memory import require_memory
from .._core.tensors import divide
from .._input.confounders import adjust
from .._input.data import Data
from .._input.squashing import Squashed, squash
from ..kernels import Diffusion, Kernel
from ..kernels._factors import Factors, factorize
from ..kernels._geometry import Geometry
from ..solvers._loop import Settings
from ..solvers._projected import ridge
from ..solvers._ranking import Tier, top
from ..solvers._residual import Residual
from ..solvers._stages import MOST_SOLVED, Search
from ..solvers._starts import random_start
from .base import AUTO_SAMPLES, Alignment, Fit
from .grouped import GroupSearch

_NUMBERS_PER_ROW = 2000
"""What the graphs, the factors and a pool take at their peak."""


class Prepared(NamedTuple):
    """On the distinct rows."""

    z_scores: Features
    squashed: Squashed
    factors: Factors


class Projected(Alignment):
    takes_any_data = True

    @classmethod
    def check_size(cls, kernels: list[Kernel], dtype: torch.dtype, n: int, device: Any) -> None:
        if not all(isinstance(kernel, Diffusion) for kernel in kernels):
            super().check_size(kernels[:1], dtype, n, device)  # they are formed one at a time
        remedy = f"Pass max_samples={AUTO_SAMPLES} to fit on a sample of the rows."
        size = _NUMBERS_PER_ROW * n * dtype.itemsize
        require_memory(size, device, f"The kernels of {n:,} rows", remedy)

    @cached_property
    def _prepared(self) -> Prepared:
        rows, geometry = self.data, None
        squashed, z_scores = self._features(rows)
        if any(isinstance(kernel, Diffusion) for kernel in self.kernels):
            geometry = self._geometry(squashed)
            repeated = geometry.repeated_rows()
            if repeated.any():  # they would be each other's neighbours, and the graph say nothing
                del squashed, geometry
                rows = self.data.on_rows(np.flatnonzero(~repeated))
                squashed, z_scores = self._features(rows)
                geometry = self._geometry(squashed)
        factors = factorize(self.kernels, rows.samples(z_scores, is_centered=True), geometry)
        return Prepared(z_scores, squashed, factors)

    def _features(self, rows: Data) -> tuple[Squashed, Features]:
        """Those for the solver and the graphs, and those for other kernels; less confounders."""
        if rows.confounders is None:
            return squash(rows.z_scores), rows.z_scores
        basis = self._on_device(rows.confounders.basis(rows.sample.rows))
        squashed = adjust(squash(rows.z_scores), basis)
        return squashed, Adjusted(rows.z_scores, basis, torch.ones_like(squashed.weights))

    def _geometry(self, squashed: Squashed) -> Geometry:
        (Z, weights), groups = squashed, self.data.groups
        return Geometry(Z, weights * self._on_device(groups.weights()) if groups else weights)

    def solve(self, k: int, init: Any, settings: Settings) -> Fit:
        self._check_factor_size(k, 3)
        selected, scores, search = self._select(k, init, settings)
        eta, history, stop_reason = search.eta, search.history, search.stop_reason
        del search  # it holds as many numbers as the decoder will
        H = self._decoder(selected)
        W = np.zeros(H.shape[::-1], H.dtype)
        W[self._local(selected)[::-1]] = 1
        weights = self._all_weights(eta, self._prepared.factors.positions)
        alignment = self._normalized_alignment(selected, eta)
        return Fit(selected, scores, W, H, H, weights, alignment, history, stop_reason)

    def curve(self, k: int, init: Any, settings: Settings) -> Tensor:
        selected, residual = self._select(k, init, settings)[0], self._residual(k, settings)
        shares = residual.absorb(residual.pool(selected))[0].mean(0).cumsum(0).cpu()
        if not self.data.groups:
            return shares
        sizes = self.data.groups.codes[selected.cpu()].unique_consecutive(return_counts=True)[1]
        return shares[sizes.cumsum(0) - 1]

    def _select(self, k: int, init: Any, settings: Settings) -> tuple[Tensor, Tensor, Search]:
        data, start, residual = self.data, self._start(k, init), self._residual(k, settings)
        eta = np.full(residual.n_kernels, 1 / residual.n_kernels)
        task = residual, data.tiers, data.n_features, settings, eta
        search = GroupSearch(*task, data.groups) if data.groups else Search(*task)
        if start is not None and not settings.max_iter:
            search.stop_reason = "max_iter"
            return *search.read_out(start, k), search
        if data.counts[Tier.KEPT]:
            search.accept(top(search.gains(), data.tiers, data.counts[Tier.KEPT], data.shards))
        search.run(k - data.choices[Tier.KEPT], start)
        return *search.read_out(search.scores(), k), search

    def _residual(self, k: int, settings: Settings) -> Residual:
        _, (Z, weights), factors = self._prepared
        residual = Residual(Z, factors.T, float(ridge(settings.beta)))
        n_usable = self.data.counts[Tier.LIVE] + self.data.counts[Tier.KEPT]
        residual.weigh(weights, self.data.tiers == Tier.KEPT, min(k, n_usable, MOST_SOLVED))
        return residual

    def _start(self, k: int, init: Any) -> Tensor | None:
        """The squared row norms of the first W, up to a factor. None leaves them to the gains."""
        if init == "greedy":
            return None
        if init == "random":
            return random_start(self.data.z_scores, 1, self.data.seed).W.squeeze(1)
        W = self._given_factor("W", init[0], k)
        self._given_factor("H", init[1], k, signed=True)  # H is solved for, so it needs no start
        return self._on_device((W / W.max()).square().sum(1) / k)

    def _normalized_alignment(self, selected: Tensor, eta: np.ndarray) -> float:
        """Definition 3, from the factors."""
        z_scores, _, factors = self._prepared
        T = (factors.T * self._on_device(np.sqrt(eta)).view(-1, 1, 1)).flatten(0, 1)
        Y = z_scores.take(selected)
        gram = Y.T @ Y if len(selected) <= len(Y) else Y @ Y.T
        return min(1.0, float(divide((T @ Y).square().sum(), (T @ T.T).norm() * gram.norm())))
