"""With labels, other models may replace the first picks, which are the best for a linear one.

A softmax turns to the classes that are still confused, and a kernel sees interactions. With few
rows or plain effects both can pick worse, so held-out rows judge between them.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.status import Status, ranked
from .interactions import held_out_errors, kernel_memberships, pair_scores
from .likelihood import softmax_forward_selection
from .residual import Residual
from .scaling import unweighted
from .stage import pool_for

RECONSIDERED = 10
_POOL = 48
"""So many of the first picks are reconsidered, among so many columns. More would need more rows
than the kernel gets."""

_DISTINCT_RUNNERS_UP = 16
"""So many of the pool are runners-up that differ, as those of the highest gain may not."""

_PLACES_PER_PAIRED = 8
"""One place in so many of the pool, 6 of 48, goes to the columns with the best pair scores. Each
such place is one fewer for the runners-up."""

_PAIR_COLUMNS = 512
"""Pairs are sought among so many of the most relevant columns. Time grows with their square."""

_CLEAR_PAIR = 30
"""A χ² that none of so many pairs reaches by luck."""

_RUNNER_UP_START = 0.4
"""The kernel's first membership of a column that is not picked, where a standing pick has 1. The
updates multiply, so from 0 it could not enter. From 1 the picks would have no head start."""

_PAIR_HEAD_START = 4
"""This is added to the first membership of a column in a clear pair. A pair shows no gradient until
both of its columns are in, so they start far ahead of the standing picks."""

_SOFTMAX_LEAD = -3
_KERNEL_LEAD = 2
"""The lead, in standard errors, with which each model's picks replace the standing ones. The
softmax's are usually better, and the kernel's must prove it."""

_FEWEST_HELD_OUT = 33
FEWEST_ROWS = 3 * _FEWEST_HELD_OUT
"""Fewer held-out rows, a third of all, cannot tell two selections apart."""

_RARE_CLASS = 20
"""A class with fewer rows is rare. It may have no held-out row to speak for it."""

_MOST_LOST = 0.1
"""New picks are refused if the share of a rare class that its best marker explains would fall by
more than this."""


class _Trial(NamedTuple):
    """A selection from the pool, and how it does."""

    positions: Tensor
    errors: Tensor
    """Of each held-out row."""

    def where(self, condition: Tensor, other: "_Trial") -> "_Trial":
        positions = torch.where(condition, self.positions, other.positions)
        return _Trial(positions, torch.where(condition, self.errors, other.errors))


def refined(residual: Residual, mix: Tensor) -> Tensor:
    """The residual's picks, or as many others that predict y better; best first."""
    prepared = residual.prepared
    supervision = prepared.supervision
    assert supervision is not None
    k = len(residual.picks)
    n_rows = prepared.n_rows.value
    row_shares = prepared.row_shares

    weighted_Y = prepared.factors.T[prepared.factors.target_rows].T  # (n, c)
    pool, is_paired = _pool(residual, mix, weighted_Y)
    weighted_U = prepared.Z.take(pool)  # (n, 48), beginning with the picks
    U = unweighted(weighted_U, row_shares)
    Y = unweighted(weighted_Y, row_shares)
    status = prepared.status[pool]

    known_weights = row_shares * n_rows * supervision.is_known
    test_weights = known_weights * supervision.is_held_out
    train_weights = known_weights * ~supervision.is_held_out
    can_judge = (test_weights.count_nonzero() >= _FEWEST_HELD_OUT) & (n_rows >= FEWEST_ROWS)

    def tried(positions: Tensor) -> _Trial:
        return _Trial(positions, held_out_errors(U[:, positions], Y, train_weights, test_weights))

    def wins(new: _Trial, old: _Trial, lead: float) -> Tensor:
        improvement = old.errors - new.errors
        standard_error = improvement.norm() + 1e-3 * old.errors.sum()  # never 0
        keeps_rare = keeps_rare_classes(
            weighted_U[:, new.positions], weighted_U[:, old.positions], weighted_Y
        )
        return can_judge & (improvement.sum() > lead * standard_error) & keeps_rare

    best = tried(torch.arange(k, device=U.device))
    if supervision.classes is not None:
        favor = None if residual.favor is None else residual.favor.factors[pool]
        by_softmax = tried(
            softmax_forward_selection(U, supervision.classes, known_weights, status, k, favor)
        )
        best = by_softmax.where(
            supervision.classes.any() & wins(by_softmax, best, _SOFTMAX_LEAD), best
        )

    # The kernel starts from the standing picks and the clear pairs.
    standing = torch.full_like(U[0], _RUNNER_UP_START).index_fill(0, best.positions, 1)
    start = standing + _PAIR_HEAD_START * is_paired
    v = kernel_memberships(U, Y, train_weights, n_rows, start * (status >= Status.ELIGIBLE), k)
    by_kernel = tried(ranked(v, status).topk(k).indices)
    return pool[by_kernel.where(wins(by_kernel, best, _KERNEL_LEAD), best).positions]


def _pool(residual: Residual, mix: Tensor, weighted_Y: Tensor) -> tuple[Tensor, Tensor]:
    """The picks, the columns of the best pairs and the runners-up; and which are in clear pairs."""
    prepared = residual.prepared
    picks = residual.picks
    gains = residual.gains(mix)
    size = min(_POOL, len(gains))

    relevance = residual.squared_lengths / residual.squared_lengths.amax().clamp_min(1e-30)
    relevance = ranked(relevance, prepared.status).index_fill(0, picks, torch.inf)
    relevant = relevance.topk(min(_PAIR_COLUMNS, len(gains))).indices
    unexplained = weighted_Y - residual.Q.T @ (residual.Q @ weighted_Y)
    # `pair_scores` wants each error times its row's weight, n × share, which is 1 on average.
    # `unexplained` already holds the root of the share, so the factor that is missing is n √share.
    missing_factors = (prepared.row_shares * prepared.n_rows.value.square()).sqrt()  # (n,)
    errors = unexplained * missing_factors[:, None]
    z_scores = unweighted(prepared.Z.take(relevant), prepared.row_shares)
    chi_squared = torch.zeros_like(gains).scatter(0, relevant, pair_scores(z_scores, errors))

    # Gains are under 1, so these two kinds of column go before all others.
    paired = chi_squared.index_fill(0, picks, 0).topk(size // _PLACES_PER_PAIRED).indices
    distinct = pool_for(residual, gains, residual.status(), mix, _DISTINCT_RUNNERS_UP)
    merits = gains.index_add(0, distinct, torch.ones_like(gains[distinct])).index_fill(0, paired, 2)
    others = ranked(merits, residual.status()).topk(size - len(picks)).indices
    pool = torch.cat([picks, others])
    return pool, chi_squared[pool] > _CLEAR_PAIR


def keeps_rare_classes(new: Tensor, old: Tensor, Y: Tensor) -> Tensor:
    """Whether each rare class in Y has about as good a marker among `new` columns as among `old`.

    All three are on the footing of Z. (Σy²)² / Σy⁴ is about the number of rows in a rare class.
    """
    totals = Y.square().sum(dim=0)  # (c,)
    is_rare = totals.square() < _RARE_CLASS * Y.pow(4).sum(dim=0)
    explained_before = (old.T @ Y).square().amax(dim=0)
    explained_after = (new.T @ Y).square().amax(dim=0)
    is_lost = explained_before - explained_after > _MOST_LOST * totals
    return ~(is_rare & is_lost).any()
