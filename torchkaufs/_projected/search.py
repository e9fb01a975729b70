"""The second half of the method: picking k columns, in a few stages.

Each stage chooses from a small pool, given the earlier picks. So the passes over X hardly grow with
k, and the first picks are a good selection by themselves.
"""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from .._core.status import Status, ranked
from .prepare import Prepared
from .previous import Previous
from .refinement import FEWEST_ROWS, RECONSIDERED, refined
from .residual import Pool, Residual, initial_residual
from .spreading import spreading_merits
from .stage import UPDATES, Stage, pool_for, pool_size, rounded, stage_of, updates
from .update import quotas_of

_STAGE_ENDS = (4, 10, 32, 64, 128)
"""The number of picks by the end of each stage. By the last, the kernels have little more to say,
and any further picks go by their `spreading_merits`."""

_TARGET_STAGE_ENDS = (2, 4, 7, 10, 32, 64, 128)
"""The same with labels. y has few directions, which many columns share, so the first pools are
chosen more often."""


class Found(NamedTuple):
    """The result of `search`."""

    picks: Tensor
    """Best first. With too few eligible columns, it ends in others."""
    scores: Tensor
    """Shape (d,)."""
    shares: Tensor
    """Shape (N,): the share of each kernel that the picks of the stages explain."""


class Policy:
    """The decisions that a search leaves to its caller. This one never needs the host.

    The estimators have their own, for the kernel weights, for stopping, and for groups and costs.
    """

    n_kept_columns = 0
    n_kept = 0
    """The columns that must be picked, and how much of k they take: groups count once."""

    may_refine = True

    def competing(self, merits: Tensor, status: Tensor) -> tuple[Tensor, Tensor]:
        """The merit and the status with which each column competes for the next picks."""
        return merits, status

    def choose(
        self, stage: Stage, residual: Residual, mix: Tensor, alpha: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        """The picks, as positions in the stage's pool, and the `mix` of the kernels from now on.

        If they are fewer than the stage asks for, the rest are chosen from a new pool.
        """
        C, F = stage.relaxed(mix)
        start = stage.equal_memberships()
        steps = updates(C, F, start, quotas_of(stage.size, start), UPDATES)
        return rounded(stage, steps[-1].after, mix, alpha), mix

    def accepted(self, columns: Tensor) -> Tensor | None:
        """The columns that enter the selection when these are picked; None for just these."""
        return None

    def reconsidered(self, residual: Residual, mix: Tensor) -> Tensor:
        """The picks so far, or others that predict y better."""
        return refined(residual, mix)

    def count(self, columns: Tensor) -> int:
        """How much of k these columns take."""
        return len(columns)


def search(
    prepared: Prepared,
    k: int,
    eta: Tensor,
    alpha: Tensor | float,
    beta: Tensor | float,
    policy: Policy,
    previous: Previous | None = None,
) -> Found:
    """Pick `k` columns, or groups, starting from the kernel weights η."""
    mix = eta @ prepared.factors.mixing  # how much each row of T counts
    residual = initial_residual(prepared, k, beta, previous)
    if policy.n_kept_columns:
        kept = ranked(residual.gains(mix), prepared.status).topk(policy.n_kept_columns).indices
        residual = residual.absorb(residual.pool(kept))

    n_open = k - policy.n_kept
    ends = stage_ends(prepared, n_open)
    for start, end in pairwise([0, *ends]):
        n_left = end - start
        while n_left:  # one round, unless large groups crowd the pool
            gains, status = policy.competing(residual.gains(mix), residual.status())
            columns = pool_for(residual, gains, status, mix, pool_size(n_left))
            stage = stage_of(residual, columns, status, n_left, policy.n_kept + end - n_left)
            positions, mix = policy.choose(stage, residual, mix, alpha)
            residual = _accept(residual, stage.pool.subset(positions), policy)
            n_left -= len(positions)
        if end == min(n_open, RECONSIDERED) and _refines(prepared, policy):
            picks = policy.reconsidered(residual, mix)
            residual = residual.without_picks()
            residual = residual.absorb(residual.pool(picks))

    picks = residual.picks
    n_late = n_open - max(ends, default=0)
    if n_late > 0:
        merits, status = policy.competing(spreading_merits(residual), residual.status())
        late = ranked(merits, status).topk(n_late).indices
        accepted = policy.accepted(late)
        picks = torch.cat([picks, late if accepted is None else accepted])

    gains, _ = policy.competing(residual.gains(mix), residual.status())
    scores = _scores(picks, mix @ residual.added, policy.count(residual.picks), gains)
    return Found(picks, scores, residual.shares())


def stage_ends(prepared: Prepared, count: int) -> list[int]:
    """Those of the stages that make the first `count` picks."""
    ends = _STAGE_ENDS if prepared.supervision is None else _TARGET_STAGE_ENDS
    return [min(end, count) for start, end in pairwise([0, *ends]) if start < count]


def _accept(residual: Residual, picks: Pool, policy: Policy) -> Residual:
    columns = policy.accepted(picks.columns)
    if columns is None:
        return residual.absorb(picks)
    return residual.absorb(residual.pool(columns)) if len(columns) else residual


def _refines(prepared: Prepared, policy: Policy) -> bool:
    has_labels = prepared.supervision is not None
    return has_labels and policy.may_refine and prepared.n_rows.size >= FEWEST_ROWS


def _scores(picks: Tensor, added: Tensor, n_staged: int, gains: Tensor) -> Tensor:
    """A score for each column, from what the picks of the stages `added` and the others' `gains`.

    A pick of the stages scores 1 plus the share of the kernel that the earlier ones left
    unexplained. Later picks fall evenly from there to 1. Any other column scores g / (g + ḡ), where
    g is its gain, and ḡ the mean gain of the `n_staged` picks, in which a group counts once.
    """
    mean_gain = added.sum() / max(1, n_staged)
    scores = (gains / (gains + mean_gain + 1e-30)).clamp_max(0.999)

    added = added + 2e-7  # so that no two picks tie
    unexplained = (1 - added.cumsum(dim=0) + added).relu()
    n_late = len(picks) - len(added)
    if n_late:
        steps = torch.arange(n_late, 0, -1, dtype=added.dtype, device=added.device)
        unexplained = torch.cat([unexplained, (1 - added.sum()).relu() * steps / n_late])
    return scores.scatter(0, picks, 1 + unexplained)


def read_out(picks: Tensor, scores: Tensor, status: Tensor) -> tuple[Tensor, Tensor]:
    """All columns, best first, and their final scores.

    Kept columns come first, and then the eligible ones by score. Copies, constant and excluded
    columns follow, and score 0.
    """
    d = len(status)
    is_passed_over = status < Status.ELIGIBLE
    scores = scores.masked_fill(is_passed_over, 0)
    # Of equal scores the earlier pick goes first, and otherwise the lower index.
    turns = torch.full_like(status, d).scatter(
        0, picks, torch.arange(len(picks), device=picks.device)
    )
    order = turns.masked_fill(is_passed_over, d).argsort(stable=True)
    order = order[ranked(scores, status)[order].argsort(descending=True, stable=True)]
    return order, scores.masked_fill(status == Status.KEPT, 2)
