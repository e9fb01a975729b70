"""The projected solver: choose in four stages, each from a small pool and given the earlier ones.

So the passes over X, and the messages between processes, do not grow with k, and the first picks
are a good selection by themselves.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.progress import progress
from .._core.tensors import to_host, upload
from .._core.tiers import Tier
from ._compile import maybe_compiled
from ._loop import Settings, StopReason, objective
from ._projected import capped, power, quotas, update
from ._ranking import order, select, top
from ._residual import Pool, Residual
from ._weights import kernel_weights

MOST_SOLVED = 512
"""By then the kernels are as good as explained. Further picks are the best runners-up."""
_STAGES = (0.1, 0.3, 0.6, 1.0)
"""The share of the picks that is made by the end of each."""
_LEAST_POOL, _POOL_PER_PICK, _SHORTLIST = 96, 3, 1024
_GREED = 3
"""Memberships start at this power of each column's own gain. Of two sets that explain as much, a
network does better behind the one whose members are each informative."""
_WARM_UP = 6
"""The penalty on W rises from 0 with the square of the iteration, and passes α at this one."""
_LEAST_RIDGE = 0.25
"""Inside a stage, columns are shortened until the ridge is this share of their squared length.
Under much less, a trace of every column explains all, and v says nothing."""
_FIRST_READ, _READ_EVERY = 14, 2
"""The host looks at the objective only this often, since it must wait for the device to do so."""


@dataclass
class Search:
    """The picks so far, and what is known about the rest."""

    residual: Residual
    tiers: Tensor
    """With the copies of the picks marked."""
    n_features: int
    settings: Settings
    eta: np.ndarray
    picks: list[Tensor] = field(default_factory=list, init=False)
    """Global indices, for each stage."""
    added: list[Tensor] = field(default_factory=list, init=False)
    """What each pick added to f under each kernel."""
    history: list[float] = field(default_factory=list, init=False)
    stop_reason: StopReason = field(default="converged", init=False)

    def __post_init__(self) -> None:
        self._is_picked = torch.zeros_like(self.tiers, dtype=torch.bool)

    def run(self, count: int, start: Tensor | None) -> None:
        """Make `count` more picks, from memberships in proportion to `start` or else by gain."""
        count = min(count, MOST_SOLVED)
        ends = sorted({0, *(math.ceil(round(share * count, 6)) for share in _STAGES)})
        sizes, budget = np.diff(ends).tolist(), self.settings.max_iter
        width = min(max(_LEAST_POOL, _POOL_PER_PICK * max(sizes, default=0)), self.n_features)
        with progress("Updating W", budget) as self._advance:
            for stage, size in enumerate(sizes):
                iterations = math.ceil((budget - len(self.history)) / (len(sizes) - stage))
                self._stage(size, width, start, iterations)

    def gains(self) -> Tensor:
        return self.residual.gains(self._on_device(self.eta))

    def scores(self) -> Tensor:
        """For a pick, 1 plus the share of the kernel that the earlier ones left unexplained.

        For any other column, g / (g + ḡ), where g is its gain and ḡ the mean gain of a pick.
        """
        shards, picks = self.residual.Z.shards, torch.cat(self.picks)
        added = shards.share(self._on_device(self.eta) @ torch.cat(self.added, 1))
        gains = self.gains()
        scores = gains.div_(gains + added.mean() + 1e-30).clamp_max_(0.999)
        own = shards.own(2 - added.cumsum(0) + added, picks)
        return scores.index_copy_(0, shards.own(picks, picks) - shards.offset, own)

    def accept(self, columns: Tensor, pool: Pool | None = None) -> None:
        """Pick these global `columns`, which `pool` holds if they have been read already."""
        shards = self.residual.Z.shards
        added, is_copy = self.residual.absorb(pool or self.residual.pool(columns))
        is_copy &= self._standing() == Tier.LIVE
        columns = self._originals(columns, is_copy)
        self._is_picked.index_fill_(0, shards.own(columns, columns) - shards.offset, True)
        self.tiers = self.tiers.masked_fill(is_copy.any(0) & ~self._is_picked, Tier.COPY)
        self.picks.append(columns)
        self.added.append(added)

    def read_out(self, scores: Tensor, k: int) -> tuple[Tensor, Tensor]:
        """The selection, best first, and the final scores."""
        return select(self.residual.Z, scores, self.tiers, k)

    def _originals(self, columns: Tensor, is_copy: Tensor) -> Tensor:
        """Of equal columns, the first stands for the pick."""
        shards = self.residual.Z.shards
        found, first = is_copy.byte().max(1)
        first = torch.where(found > 0, first + shards.offset, self.n_features)
        first = -shards.amax(-first.unsqueeze(0))
        is_live = shards.take(self.tiers.__getitem__, columns) == Tier.LIVE
        return torch.where(is_live, first.minimum(columns), columns)

    def _candidates(self, gains: Tensor) -> Tensor:
        """The tiers in which the columns compete for the next pool."""
        return self._standing()

    def _standing(self) -> Tensor:
        """The tiers, with the picks below them all."""
        return self.tiers.masked_fill(self._is_picked, Tier.EXCLUDED - 1)

    def _stage(self, size: int, width: int, start: Tensor | None, iterations: int) -> None:
        shards, gains = self.residual.Z.shards, self.gains()
        merit = gains if start is None else torch.where(start > 0, gains, 1e-12 * gains)
        columns, tiers = self._challengers(merit, width)
        pool = self.residual.pool(columns)
        tiers = tiers.masked_fill(pool.copies() & (tiers == Tier.LIVE), Tier.COPY)
        is_open, gains = tiers == Tier.LIVE, shards.take(gains.__getitem__, columns)
        if start is None:
            v = (gains / gains.max().clamp_min(1e-30)).pow_(_GREED).clamp_min_(1e-6) * is_open
        else:
            v = shards.take(start.__getitem__, columns) * is_open
        C, longest = pool.C(), self.residual.lam / _LEAST_RIDGE
        scale = (C.diagonal().clamp_max(1) / longest).clamp_min_(1).rsqrt_().mul_(v.sign())
        scale = scale.outer(scale)
        v = self._iterate(C * scale, pool.F(len(self.eta)) * scale, v, size, iterations)
        best = order(shards.share(v), tiers)[:size]
        best = best[order(gains[best], tiers[best])]
        self.accept(columns[best], pool.subset(best))

    def _challengers(self, gains: Tensor, width: int) -> tuple[Tensor, Tensor]:
        """Columns of high gain that no better one stands in for, and their tiers."""
        shards, standing = self.residual.Z.shards, self._candidates(gains)
        shortlist = top(gains, standing, max(_SHORTLIST, 2 * width), shards)
        directions = self.residual.directions(shortlist, self._on_device(self.eta))
        overlap = (directions.T @ directions).square_().tril_(-1).amax(1)
        merit = shards.take(gains.__getitem__, shortlist) * (1.001 - overlap)
        tiers = shards.take(standing.__getitem__, shortlist)
        best = order(shards.share(merit), tiers)[:width]
        return shortlist[best], tiers[best]

    def _iterate(self, C: Tensor, F: Tensor, v: Tensor, size: int, iterations: int) -> Tensor:
        settings, left = self.settings, quotas(self._on_device(size), len(v))
        step = maybe_compiled(update, settings.compile)
        mixed = torch.tensordot(self._on_device(self.eta), F, 1)
        lam = C.new_full(v.shape, self.residual.lam).diag()
        earlier = torch.cat([F.new_zeros(len(F), 1), *self.added], 1).sum(1)
        v, unread, values, is_settled = capped(v, left), [], [], False
        for done in range(1, iterations + 1):
            exponent = self._on_device(power(settings.alpha * ((done - 1) / _WARM_UP) ** 2))
            v, f = step(C, F, mixed, v, left, exponent, lam)
            unread.append(f)
            self._advance()
            if done == iterations or (done >= _FIRST_READ and not done % _READ_EVERY):
                shares, unread = to_host(torch.stack(unread) + earlier).numpy(), []
                if not np.isfinite(shares).all():
                    raise ValueError("The updates are not finite. Check alpha, beta and init.")
                values += [objective(-f / 2, self.eta, settings.gamma) for f in shares]
                is_settled = done > _WARM_UP and abs(values[-1] - values[-2]) < settings.tol
                if is_settled:
                    break
        eta = kernel_weights(shares[-1], settings.gamma) if values else self.eta
        self.eta, values, is_settled = self.residual.Z.shards.agree((eta, values, is_settled))
        self.history += values
        self.stop_reason = self.stop_reason if is_settled else "max_iter"
        return v

    def _on_device(self, values: Any) -> Tensor:
        return upload(values, self.residual.Z.device, self.residual.Z.dtype)
