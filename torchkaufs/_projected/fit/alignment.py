"""`alignment="projected"`: the estimators' way into `prepare` and `search`."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._core.progress import progress
from ..._core.spectral import Symmetric
from ..._core.tensors import to_numpy, upload
from ..._fitting.alignment import Alignment, Fit, require_rows
from ..._fitting.settings import Settings
from ...kernels import Diffusion, Kernel
from ...kernels._bank import centered_matrix, report_dropped, unit_norm
from ...kernels._base import Samples
from ..diffusion import factor_of
from ..prepare import Known, Prepared, prepare
from ..previous import DEFAULT_MARGIN, Previous
from ..residual import initial_residual
from ..scaling import LEAST_UNEXPLAINED
from ..search import search
from .candidates import Candidates
from .policy import HostPolicy
from .read_out import read_out_on_host
from .summary import ZScores, summary

_NUMBERS_PER_ROW = 2000
"""What the components, the factors and a pool take at their peak, for each row of the sample."""


class Projected(Alignment):
    takes_any_data = True

    @classmethod
    def check_size(cls, kernels: list[Kernel], dtype: torch.dtype, n: int, device: Any) -> None:
        if not all(isinstance(kernel, Diffusion) for kernel in kernels):
            super().check_size(kernels[:1], dtype, n, device)  # they are formed one at a time
        bytes_per_row = _NUMBERS_PER_ROW * dtype.itemsize
        require_rows(lambda rows: rows * bytes_per_row, n, device, f"The kernels of {n:,} rows")

    def solve(self, k: int, init: Any, settings: Settings) -> Fit:
        self._check_factor_size(k, 3)
        selected, scores, policy = self._select(k, init, settings)
        prepared = self._prepared
        T = prepared.factors.mixed(self._on_device(policy.eta))
        local_scores = self.data.shards.part(scores[: self.data.n_features])
        selected, scores, rest = summary(
            self.data, self._z_scores, prepared.row_shares, T, selected, local_scores
        )
        eta = self._all_weights(policy.eta, prepared.factors.positions)
        return Fit(selected, scores, rest, eta, policy.history, policy.stop_reason)

    def curve(self, k: int, init: Any, settings: Settings) -> Tensor:
        selected, _, _ = self._select(k, init, settings)
        residual = initial_residual(self._prepared, k, settings.beta)
        added = residual.absorb(residual.pool(selected)).added
        shares = (self._prepared.factors.mixing.mean(dim=0) @ added).cumsum(dim=0).cpu()
        groups = self._candidates.groups
        return shares[groups.ends(to_numpy(selected)) - 1] if groups else shares

    def _select(self, k: int, init: Any, settings: Settings) -> tuple[Tensor, Tensor, HostPolicy]:
        """The selected candidates, best first; the scores of all candidates; and the policy."""
        candidates = self._candidates
        start = self._start(k, init)
        if start is not None and self.data.levels:
            start = start[upload(candidates.owners, start.device)]
        prepared = self._prepared
        previous = None
        if settings.previous is not None:
            earlier = candidates.of_columns(settings.previous)
            previous = Previous(upload(earlier, self.data.device), DEFAULT_MARGIN)
        with progress("Updating W", settings.max_iter) as advance:
            policy = HostPolicy(self.data, candidates, prepared, k, settings, start, advance)
            if start is not None and settings.max_iter == 0:
                picks = prepared.status[:0]
                scores = start / start.amax()
            else:
                eta = self._on_device(policy.eta)
                picks, scores, _ = search(
                    prepared, k, eta, settings.alpha, settings.beta, policy, previous
                )
        return *read_out_on_host(self.data, candidates, picks, scores, prepared.status, k), policy

    @cached_property
    def _candidates(self) -> Candidates:
        return Candidates.of(self.data)

    @cached_property
    def _prepared(self) -> Prepared:
        data = self.data
        assert data.distinct is not None
        candidates = self._candidates
        preference = candidates.preference()
        has_other_kernels = not all(isinstance(kernel, Diffusion) for kernel in self.kernels)
        known = Known(
            is_numeric=data.is_numeric,
            indicators=data.indicators(),
            coverage=data.levels.coverage if data.levels else 0.0,
            status=upload(candidates.status, data.device),
            preference=None if preference is None else upload(preference, data.device),
            groups=candidates.given_groups(data),
            confounders=self._confounders(),
            other_factors=self._other_factors if has_other_kernels else None,
        )
        prepared = prepare(data.distinct, self.kernels, data.dtype, data.device, known)
        if known.confounders is not None and not prepared.column_weights.any():
            raise ValueError(
                "There is nothing to choose from: the confounders explain every feature."
            )
        return prepared

    @cached_property
    def _z_scores(self) -> ZScores:
        return ZScores.of(self.data)

    def _confounders(self) -> Tensor | None:
        """On the distinct rows. It is an error if they leave nothing of y."""
        if self.data.confounders is None:
            return None
        basis = self._z_scores.confounder_basis
        assert self.data.distinct is not None
        labels = self.data.distinct.labels
        if labels:
            Y = np.hstack([to_numpy(label.values) for label in labels])
            explained = np.square(basis.T @ Y).sum(axis=0)
            if (explained >= (1 - LEAST_UNEXPLAINED) * np.square(Y).sum(axis=0)).all():
                raise ValueError(
                    "The confounders explain y, so nothing of it is left to select by. Check "
                    "that no confounder is a copy of y."
                )
        return self._on_device(basis)

    def _other_factors(self, is_copy: Tensor, rank: int) -> dict[int, Tensor]:
        """The kernels other than diffusion are formed one at a time. One that centres to 0 goes."""
        data = self.data
        assert data.distinct is not None
        count = data.distinct.n_rows
        Z = self._z_scores.features(data, data.shards.part(~is_copy).to(data.dtype))
        rows = data.sample.row_indices()[self._z_scores.places]
        samples = Samples(Z, rows, data.sample.scan.n_rows, is_centered=True)

        factors = {}
        kept = []
        for position, kernel in enumerate(self.kernels):
            if not isinstance(kernel, Diffusion):
                K = centered_matrix(kernel, samples, unit_norm)
                if K is None:
                    continue
                factors[position] = factor_of(Symmetric.of(K, count), rank, K)
                del K
            kept.append(position)
        report_dropped(self.kernels, kept)
        return factors

    def _start(self, k: int, init: Any) -> Tensor | None:
        """The squared row norms of the first W, up to a factor; or None for equal ones."""
        if init == "greedy":
            return None
        if init == "random":
            return self._on_device(
                np.random.default_rng(self.data.seed).random(self.data.n_features)
            )
        W = self._given_factor("W", init[0], k)
        self._given_factor("H", init[1], k, signed=True)  # H is solved for, so it needs no start
        return self._on_device((W / W.max()).square().sum(dim=1) / k)
