"""`alignment="projected"`: the picks that together explain the most of the kernel."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._core.features import Adjusted, Features
from ..._core.memory import require_memory
from ..._core.tensors import divide, upload
from ..._core.tiers import Tier
from ..._input.data import Data
from ...kernels import Diffusion, Kernel
from ...kernels._factored.factors import Factors, factorize
from ...kernels._factored.geometry import Geometry
from ...solvers._loop import Settings
from ...solvers._projected import ridge
from ...solvers._ranking import top
from ...solvers._residual import Residual
from ...solvers._stages import MOST_SOLVED, Search
from ...solvers._starts import random_start
from ..base import AUTO_SAMPLES, Alignment, Fit
from .copies import find_copies
from .grouped import GroupSearch
from .squashing import Squashed, adjust, squash

_NUMBERS_PER_ROW = 2000
"""What the graphs, the factors and a pool take at their peak."""
_ENOUGH_ROWS = 40
"""With fewer, noise can explain whatever the first picks leave, and a larger ridge holds it off."""


class Prepared(NamedTuple):
    """On the distinct rows."""

    z_scores: Features
    squashed: Squashed
    factors: Factors
    tiers: Tensor
    """With the copies marked; on the host."""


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
        is_copy = find_copies(squashed.features, rows.host_tiers)
        once = self._on_device(~is_copy)
        if any(isinstance(kernel, Diffusion) for kernel in self.kernels):
            geometry = self._geometry(squashed, once)
            repeated = geometry.repeated_rows()
            if repeated.any():  # they would be each other's neighbours, and the graph say nothing
                del squashed, geometry
                rows = self.data.on_rows(np.flatnonzero(~repeated))
                squashed, z_scores = self._features(rows)
                geometry = self._geometry(squashed, once)
        distinct = Adjusted(z_scores, once.new_empty(z_scores.shape[0], 0), once)
        factors = factorize(self.kernels, rows.samples(distinct, is_centered=True), geometry)
        tiers = self.data.host_tiers
        if not self.data.groups:  # a group needs its own columns, whatever other groups hold
            tiers = tiers.masked_fill(is_copy & (tiers == Tier.LIVE), Tier.COPY)
            squashed = Squashed(squashed.features, squashed.weights * once)
        return Prepared(z_scores, squashed, factors, tiers)

    def _features(self, rows: Data) -> tuple[Squashed, Features]:
        """Those for the solver and the graphs, and those for other kernels; less confounders."""
        z_scores = rows.tamed()
        squashed = squash(z_scores.base)  # the tanh is a clip of its own
        if rows.confounders is None:
            return squashed, z_scores
        basis = self._on_device(rows.confounders.basis(rows.sample.rows))
        squashed = adjust(squashed, basis)
        return squashed, Adjusted(z_scores, basis, torch.ones_like(squashed.weights))

    def _geometry(self, squashed: Squashed, once: Tensor) -> Geometry:
        Z, weights, groups = squashed.features, squashed.weights * once, self.data.groups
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
        task = residual, upload(self._prepared.tiers, data.device), data.n_features, settings, eta
        search = GroupSearch(*task, data.groups) if data.groups else Search(*task)
        if start is not None and not settings.max_iter:
            search.stop_reason = "max_iter"
            return *search.read_out(start, k), search
        if data.counts[Tier.KEPT]:
            search.accept(top(search.gains(), data.tiers, data.counts[Tier.KEPT], data.shards))
        search.run(k - data.choices[Tier.KEPT], start)
        return *search.read_out(search.scores(), k), search

    def _residual(self, k: int, settings: Settings) -> Residual:
        _, (Z, weights), factors, tiers = self._prepared
        caution = max(1, (_ENOUGH_ROWS / Z.shape[0]) ** 2)
        residual = Residual(Z, factors.T, caution * float(ridge(settings.beta)))
        n_usable = sum(self.data.shards.gather(int((tiers >= Tier.LIVE).sum())))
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
        z_scores, _, factors, _ = self._prepared
        T = (factors.T * self._on_device(np.sqrt(eta)).view(-1, 1, 1)).flatten(0, 1)
        Y = z_scores.take(selected)
        gram = Y.T @ Y if len(selected) <= len(Y) else Y @ Y.T
        return min(1.0, float(divide((T @ Y).square().sum(), (T @ T.T).norm() * gram.norm())))
