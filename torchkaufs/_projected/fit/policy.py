"""What a fit decides on the host: the kernel weights, when to stop, and groups and costs."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..._core.compiling import maybe_compiled
from ..._core.status import Status, ranked
from ..._core.tensors import divide, download, upload
from ..._fitting.kernel_weights import kernel_weights
from ..._fitting.settings import Settings, StopReason, objective
from ..._input.data import Data
from ..prepare import Prepared
from ..refinement import RECONSIDERED
from ..residual import Residual
from ..search import Policy, stage_ends
from ..stage import UPDATES, Budget, Stage, preference_of, round_forward, rounded, updates
from ..update import capped, explained, quotas_of
from .candidates import Candidates
from .group_refinement import refined_beside_groups
from .group_stage import GroupStage

_BUDGET_SLACK = 1e-6
"""A stage adds up prices in float32, and may exceed the budget by this share. The read-out adds
them up again in float64, and keeps to it."""


class HostPolicy(Policy):
    """The policy of one fit. It also keeps the fit's record: `eta`, `history` and `stop_reason`."""

    def __init__(
        self,
        data: Data,
        candidates: Candidates,
        prepared: Prepared,
        k: int,
        settings: Settings,
        start: Tensor | None,
        advance: Callable[[], object],
    ) -> None:
        """`start` holds the caller's first memberships, if any. `advance` counts one update."""
        self.shards = data.shards
        self.groups = candidates.groups
        self.settings = settings
        self.start = start
        self.advance = advance
        self.costs = candidates.costs if candidates.costs and candidates.costs.differ else None
        self.spare = self.costs.spare if self.costs else math.inf

        self.n_kept_columns = int((candidates.status == Status.KEPT).sum())
        self.n_kept = data.choices[Status.KEPT]
        self.stages_left = len(stage_ends(prepared, k - self.n_kept))
        is_plain = not self.costs and start is None and settings.max_iter > 0
        self.may_refine = is_plain and self.n_kept <= RECONSIDERED

        n_kernels = len(prepared.factors.positions)
        self.eta = np.full(n_kernels, 1 / n_kernels)
        self.history: list[float] = []
        self.stop_reason: StopReason = (
            "converged" if settings.max_iter or self.costs else "max_iter"
        )

    def competing(self, merits: Tensor, status: Tensor) -> tuple[Tensor, Tensor]:
        device = status.device
        if self.costs:
            # The merit for the price of a typical column, held under the largest merit.
            prices = self.costs.prices
            for_price = merits * upload(prices.median() / prices, device, merits.dtype)
            merits = for_price / for_price.amax().clamp_min(1)
            status = status.masked_fill(upload(prices > self.spare, device), Status.TAKEN)
        if self.start is not None:  # a column that starts at 0 waits, as a copy does
            status = status.masked_fill(
                (self.start == 0) & (status == Status.ELIGIBLE), Status.COPY
            )
        groups = self.groups
        if groups:  # the best column of each has the group's gain, and stands for it
            order = ranked(merits, status).argsort(descending=True, stable=True)
            standing = -order.argsort().cpu()  # minus each column's place in that order
            is_outdone = standing < groups.amax(standing)[groups.codes]
            status = status.masked_fill(upload(is_outdone, device), Status.TAKEN)
        return merits, status

    def choose(
        self, stage: Stage, residual: Residual, mix: Tensor, alpha: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        if self.settings.max_iter == 0 and not self.costs:  # the pool's columns of highest gain
            gains = residual.gains(mix)[stage.pool.columns]
            if stage.favor is not None:
                gains = gains * stage.favor.factors
            return ranked(gains, stage.status).topk(stage.size).indices, mix

        grouping = residual.prepared.grouping
        if grouping is not None and (grouping.sizes[stage.pool.columns] > 1).any():
            return self._choose_groups(stage, residual, mix, alpha)

        if self.costs:
            return round_forward(stage, mix, *self._for_price(stage)), mix
        v = self._solve(stage, residual, mix)
        mix = self._mix(residual)
        return rounded(stage, v, mix, alpha), mix

    def accepted(self, columns: Tensor) -> Tensor | None:
        """Whole groups, and only what the budget covers."""
        groups = self.groups
        if not groups and not self.costs:
            return None
        picks = self.shards.agree(columns.cpu())
        if self.costs:
            places, self.spare = affordable(self.costs.prices[picks].tolist(), self.spare)
            picks = picks[places]
        if groups and len(picks):
            picks = groups.members(groups.codes[picks])
        return upload(picks, columns.device)

    def reconsidered(self, residual: Residual, mix: Tensor) -> Tensor:
        if not self.groups:
            return super().reconsidered(residual, mix)
        picks = refined_beside_groups(residual, mix).cpu()
        return upload(self.groups.members(self.groups.codes[picks]), mix.device)

    def count(self, columns: Tensor) -> int:
        return len(self.groups.codes[columns.cpu()].unique()) if self.groups else len(columns)

    def _choose_groups(
        self, stage: Stage, residual: Residual, mix: Tensor, alpha: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        whole = GroupStage.of(stage, residual, mix)
        if whole is None:  # so the first group is taken on its estimated gain
            return torch.zeros(1, dtype=torch.int64, device=mix.device), mix
        leaders = whole.leaders
        if self.costs:
            return whole.round_forward(mix, *self._for_price(leaders)), mix
        v = self._solve(leaders, residual, mix, whole)
        mix = self._mix(residual)
        return whole.round_forward(mix, preference_of(leaders, v, alpha)), mix

    def _mix(self, residual: Residual) -> Tensor:
        mixing = residual.prepared.factors.mixing
        return upload(self.eta, mixing.device, mixing.dtype) @ mixing

    def _solve(
        self, stage: Stage, residual: Residual, mix: Tensor, whole: GroupStage | None = None
    ) -> Tensor:
        """The memberships after this stage's share of the updates. It also finds the next η."""
        settings = self.settings
        allowed = min(
            UPDATES, math.ceil((settings.max_iter - len(self.history)) / self.stages_left)
        )
        self.stages_left = max(1, self.stages_left - 1)  # a stage of groups may take several rounds
        v = stage.equal_memberships()
        quotas = quotas_of(stage.size, v)
        if self.start is not None:
            v = capped(v * self.start[stage.pool.columns], quotas)
        if allowed == 0:
            self.stop_reason = "max_iter"
            return v

        # The device makes all the updates at once, and the host then sees where to stop.
        relaxed = stage.relaxed if whole is None else partial(whole.relaxed, present_mix=mix)
        members = None if whole is None else whole.members
        C, F = relaxed(mix)
        run = maybe_compiled(updates, settings.compile)
        steps = run(C, F, v, quotas, allowed, members)
        before, B, after = (torch.stack(field) for field in zip(*steps, strict=True))
        _, F_of_each = relaxed(residual.prepared.factors.mixing)  # (N, m, m)
        of_columns = before if members is None else before @ members.T
        shares = residual.shares() + explained(B, F_of_each, of_columns)
        changes = (after - before).abs().amax(dim=1)
        host_shares, host_changes = self.shards.agree(download(shares, changes))
        if not np.isfinite(host_shares).all():
            raise ValueError("The updates are not finite. Check the size of alpha, beta and init.")

        settled = np.flatnonzero(host_changes < settings.tol)
        n_updates = settled[0] + 1 if len(settled) else allowed
        if not len(settled) and allowed < UPDATES:
            self.stop_reason = "max_iter"
        for shares_before in host_shares[:n_updates].astype(np.float64):
            self.history.append(objective(-shares_before / 2, self.eta, settings.gamma))
            self.advance()
        self.eta = kernel_weights(host_shares[n_updates - 1], settings.gamma)
        return after[n_updates - 1]

    def _for_price(self, stage: Stage) -> tuple[Tensor, Budget]:
        """For picking by gain over price. Memberships know no prices, so there are none."""
        assert self.costs is not None
        device = stage.C.device
        typical = self.costs.prices.median()
        prices = upload(self.costs.prices / typical, device, stage.C.dtype)[stage.pool.columns]
        spare = upload(self.spare / typical * (1 + _BUDGET_SLACK), device, stage.C.dtype)
        return divide(prices.amin(), prices), Budget(prices, spare)


def affordable(prices: list[float], budget: float) -> tuple[list[int], float]:
    """The place of each price in turn that what is left of the budget covers; and what is left."""
    places = []
    for place, price in enumerate(prices):
        if price <= budget:
            budget -= price
            places.append(place)
    return places, budget
