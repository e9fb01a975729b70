"""One stage of the search: a pool of columns, their memberships, and the picks that follow.

1. `pool_for` takes the columns that would add much and do not overlap.
2. `updates` solves the convex problem of `update.py` on them, roughly. A column gets a high
   membership if it does well beside all the others, and not only by itself.
3. `rounded` turns the memberships into picks. The first are made one by one, by `round_forward`.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.status import Status, ranked
from .previous import Favor
from .residual import Pool, Residual
from .update import MOST_ALPHA, capped, clamped, gradient, resolvent

_LEAST_POOL = 64
"""An update costs the cube of the pool, and one of 128 picks no better."""

_SHORTLIST = 384
"""The pool is chosen among so many columns of the highest gain, at the cost of their square."""

UPDATES = 3
"""By then the order of the memberships has settled."""

_ONE_BY_ONE = 32
"""Later picks gain nothing from being made one by one, which costs ten operations for each."""

_LEAST_UPDATE_RIDGE = 0.25
"""For the updates, columns are shortened until the ridge is at least this share of their squared
length. Under much less, a trace of every column explains all, and the memberships say nothing."""


class Stage(NamedTuple):
    """Choosing `size` columns from a pool of m, when the search has `n_earlier` picks."""

    pool: Pool
    C: Tensor
    """Shape (m, m): UᵀPU."""
    status: Tensor
    """Shape (m,)."""
    size: int
    n_earlier: int
    favor: Favor | None = None
    """Of the picks of a previous selection, if there is one."""

    def relaxed(self, mix: Tensor) -> tuple[Tensor, Tensor]:
        """C and F as the updates see them. `mix` weighs the rows of T, and may be a stack."""
        return for_updates(self.C, self.pool.TPU, mix, self.status == Status.ELIGIBLE)

    def first(self, count: int) -> "Stage":
        """With only so many columns of the pool, and at most as many picks."""
        positions = torch.arange(count, device=self.C.device)
        return self._replace(
            pool=self.pool.subset(positions),
            C=self.C[:count, :count],
            status=self.status[:count],
            size=min(self.size, count),
            favor=None if self.favor is None else self.favor.of_columns(positions),
        )

    def equal_memberships(self) -> Tensor:
        """For the columns that compete; the others have 0."""
        competes = (self.status == Status.ELIGIBLE).to(self.C.dtype)
        return competes / (competes.sum() / self.size).clamp_min(1)


class Update(NamedTuple):
    before: Tensor
    B: Tensor
    """The `resolvent` of the memberships before it."""
    after: Tensor


class Budget(NamedTuple):
    """For `round_forward`, in any one currency."""

    prices: Tensor
    """Shape (m,)."""
    spare: Tensor


def pool_size(n_picks: int) -> int:
    """For a stage that makes so many picks."""
    return max(_LEAST_POOL, 2 * n_picks)


def pool_for(residual: Residual, gains: Tensor, status: Tensor, mix: Tensor, size: int) -> Tensor:
    """The `size` columns of high gain that no better one stands in for, best first.

    A column would explain the direction TPz of the kernel. Its overlap is the largest squared
    cosine between that direction and the one of a column with a higher gain.

    A quarter of the places go by gain alone. Where there is one signal and noise, all informative
    columns overlap, and noise would otherwise fill the pool.
    """
    reserved = _reserved(residual, gains, status, size // 2)
    shortlist = (
        ranked(gains if reserved is None else gains + reserved, status)
        .topk(min(_SHORTLIST, len(gains)))
        .indices
    )
    directions = residual.TPZ.take(shortlist) * mix.sqrt()[:, None]  # (R, 384)
    directions = torch.nn.functional.normalize(directions, dim=0)
    overlap = (directions.T @ directions).pow_(2).tril(-1).amax(dim=1)
    overlap[: size // 4] = 0
    merit = gains[shortlist] * (1.001 - overlap)  # near-copies keep a trace, and so an order
    if reserved is not None:
        merit = merit + reserved[shortlist]
    return shortlist[ranked(merit, status[shortlist]).topk(min(size, len(gains))).indices]


def _reserved(residual: Residual, gains: Tensor, status: Tensor, most: int) -> Tensor | None:
    """1 for the best previous picks, which are always in the pool. Every gain is under 1."""
    if residual.favor is None:
        return None
    is_open = residual.favor.is_favored & (status == Status.ELIGIBLE)
    best = (gains + is_open).topk(min(most, len(gains))).indices
    return torch.zeros_like(gains).index_fill(0, best, 1) * is_open


def stage_of(
    residual: Residual, columns: Tensor, status: Tensor, size: int, n_earlier: int
) -> Stage:
    pool = residual.pool(columns)
    return Stage(
        pool=pool,
        C=pool.U.T @ pool.PU,
        status=status[columns],
        size=size,
        n_earlier=n_earlier,
        favor=residual.favor_of(columns),
    )


def for_updates(
    C: Tensor, TPU: Tensor, mix: Tensor, competes: Tensor | bool = True
) -> tuple[Tensor, Tensor]:
    """C and F = UᵀPKPU, with long columns shortened, and those that do not compete set to 0."""
    scale = competes / (1 + _LEAST_UPDATE_RIDGE * C.diagonal()).sqrt()
    shortened = TPU * scale
    return C * scale.outer(scale), shortened.T * mix[..., None, :] @ shortened


def updates(
    C: Tensor, F: Tensor, v: Tensor, quotas: Tensor, count: int, members: Tensor | None = None
) -> list[Update]:
    """`count` multiplicative updates of the memberships v, with a ridge of 1.

    If v is of g groups, `members`, of shape (m, g), is 1 where a column is in a group.
    """
    identity = torch.eye(len(C), dtype=C.dtype, device=C.device)
    steps = []
    for _ in range(count):
        B = resolvent(C, v if members is None else members @ v, identity)
        slopes = gradient(B, F) if members is None else gradient(B, F) @ members
        after = capped(v * slopes, quotas)
        steps.append(Update(before=v, B=B, after=after))
        v = after
    return steps


def rounded(stage: Stage, v: Tensor, mix: Tensor, alpha: Tensor | float) -> Tensor:
    """The stage's picks, as positions in its pool, best first.

    The first picks of a search go by gain × v^(α/2), so α = 0 ignores the memberships. Later ones
    are the largest memberships, unless there are previous picks, whose margin is one of gains.
    """
    if stage.n_earlier < _ONE_BY_ONE:
        return round_forward(stage, mix, preference_of(stage, v, alpha))
    if stage.favor is None:
        return _largest_memberships(stage, v)
    forward = round_forward(stage, mix, preference_of(stage, v, alpha))
    return torch.where(stage.favor.is_favored.any(), forward, _largest_memberships(stage, v))


def preference_of(stage: Stage, v: Tensor, alpha: Tensor | float) -> Tensor:
    """v^(α/2), where a previous pick counts as having the highest membership."""
    if stage.favor is not None:
        v = torch.where(stage.favor.is_favored, v.amax(), v)
    return v ** (clamped(alpha, 0, MOST_ALPHA) / 2)


def _largest_memberships(stage: Stage, v: Tensor) -> Tensor:
    largest = ranked(v, stage.status).argsort(descending=True, stable=True)[: stage.size]
    return largest.sort().values  # the pool is in order of merit


def round_forward(
    stage: Stage, mix: Tensor, preference: Tensor, budget: Budget | None = None
) -> Tensor:
    """Positions in the pool. Each has the highest gain × `preference`, given those before it.

    With E = TPU and A = I + UᵀPU, the gain of column j is ‖Eⱼ‖² / Aⱼⱼ. After picking p, column j
    of E and of A loses Aⱼₚ / Aₚₚ times column p: a step of Gaussian elimination.

    With a `budget`, a column that it no longer covers is picked only if no other is left.
    """
    if stage.favor is not None:
        preference = preference * stage.favor.factors
    m = len(stage.C)
    E = stage.pool.TPU * mix.sqrt()[:, None]  # (R, m)
    A = stage.C + torch.eye(m, dtype=E.dtype, device=E.device)
    A_and_E = torch.cat([A, E])  # (m + R, m), so that one step updates both
    inverse_preference = preference.clamp_min(1e-20).reciprocal()
    epsilon = torch.full_like(preference, 1e-6)  # a column that has been picked would give 0 / 0
    offsets = ranked(torch.zeros_like(preference), stage.status)

    picks = []
    while True:
        # key = offset + gain × preference, where the offset orders the columns by status first.
        # Written as offset + ‖Eⱼ‖² / (ε + Aⱼⱼ / preference), it takes two fused operations.
        numerators = A_and_E[m:].square().sum(dim=0)  # ‖Eⱼ‖²
        denominators = torch.addcmul(epsilon, A_and_E.diagonal(), inverse_preference)
        keys = torch.addcdiv(offsets, numerators, denominators)
        if budget is not None:
            keys = torch.where(budget.prices <= budget.spare, keys, ranked(keys, Status.TAKEN))
        pick = keys.argmax(dim=0, keepdim=True)
        picks.append(pick)
        if len(picks) == stage.size:
            return torch.cat(picks)

        column = A_and_E.index_select(1, pick)  # (m + R, 1)
        multipliers = column[:m].T / column.index_select(0, pick)  # (1, m)
        A_and_E = torch.addcmul(A_and_E, column, multipliers, value=-1)
        offsets = offsets.index_fill(0, pick, -torch.inf)
        if budget is not None:
            budget = budget._replace(spare=budget.spare - budget.prices[pick])
