"""`alignment="normalized"`: the paper's Definition 3 with its denominator, on z-scores."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.features import DenseFeatures
from .._core.status import Status
from .._core.tensors import to_numpy
from .._core.tracing import RowCount
from .._fitting.settings import Settings
from .._input.data import Data
from .._projected.components import principal_components
from .._projected.replicates import COMMON, first_of_each_sample
from ..kernels import Diffusion
from ..kernels._bank import Bank, build, unit_norm
from . import normalized_updates
from .greedy import relevance
from .iterated import Iterated
from .loop import Solution
from .starts import Start

_DISCOUNT = 0.5
"""Of the chance alignment. With none off, noise beats an informative column that resembles an
earlier pick. With all of it off, the picks are redundant."""
_TIE_BREAK = 1e-9
"""Rows of W that the updates emptied have norms far under this, and their relevance orders them."""


class Normalized(Iterated):
    @cached_property
    def rows(self) -> Data:
        """Without its repeated rows, if they are common enough to spoil a graph."""
        data = self.data
        if not any(isinstance(kernel, Diffusion) for kernel in self.kernels):
            return data
        weights = data.shards.whole((data.status > Status.CONSTANT).to(data.dtype))
        shares = weights.new_full((data.n_rows,), 1 / data.n_rows)
        count = RowCount.exactly(data.n_rows, data.device)
        # Of z-scores, and not of columns of length 1; the distances are only compared.
        points = principal_components(data.standardized, weights, shares, count).points(0.5)
        is_new = data.shards.agree(
            to_numpy(first_of_each_sample(points) == torch.arange(data.n_rows, device=data.device))
        )
        return data.on_rows(np.flatnonzero(is_new)) if is_new.mean() < 1 - COMMON else data

    @cached_property
    def bank(self) -> Bank:
        samples = self.rows.samples(self.rows.standardized, is_centered=True)
        return build(self.kernels, samples, unit_norm, _DISCOUNT)

    @cached_property
    def relevance(self) -> Tensor:
        return relevance(self.rows.standardized, self.bank.mix())

    def _factor_copies(self, init: Any) -> int:
        return 4 if init == "greedy" else super()._factor_copies(init)

    def _scores(self, W: Tensor) -> Tensor:
        return super()._scores(W) + _TIE_BREAK * self.relevance

    def _iterate(self, start: Start, settings: Settings) -> Solution:
        Z, shards, schedule = (
            self.rows.standardized,
            self.data.shards,
            normalized_updates.FROM_SCRATCH,
        )
        if start.columns is not None:
            Z, schedule = DenseFeatures(Z.read(start.columns)), normalized_updates.FROM_GREEDY
        X, K = Z.values if isinstance(Z, DenseFeatures) else Z, self.bank.targets
        solution = normalized_updates.solve(X, K, start.W, start.H, settings, schedule, shards)
        if solution.stop_reason == "overflow":
            raise ValueError("The updates are not finite. Check the size of alpha, beta and init.")
        if not solution.history:
            return solution
        # The objective ignores the lengths of W's columns, so they can carry the order of merit.
        Y, mixed = shards.sum(X @ solution.W), self.bank.mix(self._on_device(solution.eta))
        return replace(solution, W=solution.W * (1 + normalized_updates.column_worth(Y, mixed)))
