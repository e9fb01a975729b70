"""Columns that matter only together, or through their size, which no linear explanation sees.

Here the kernel is on the picks: Kᵢⱼ = exp(−‖zᵢ − zⱼ‖ / 2), where the squared norm weighs each
column by its membership over k. The same multiplicative updates as in `update.py` lower the loss of
a kernel ridge regression, Tr(Yᵀ(K + λI)⁻¹Y).
"""

import torch
from torch import Tensor

from .._core.draws import random_rows
from .labels import with_few_columns
from .update import capped, quotas_of

_PAIR_DIRECTIONS = 3
"""Pairs are sought for so many directions of y. Time grows with them."""

_KERNEL_ROWS = 800
"""The rows of one kernel ridge regression. Fewer pick worse, and its time grows with their cube."""

_UPDATES = 8
"""Each is on other rows, so together they see most of the data."""

_RIDGE = 1.0
"""λ, for a row of typical weight. A smaller one fits noise."""

_SAME_POINT = 1e-2
"""The kernel has a cusp at distance 0, so nearer pairs of rows are left out of its gradient."""


def pair_scores(U: Tensor, errors: Tensor) -> Tensor:
    """For each column of U, the largest χ² with which its product with any, or its square,
    explains the `errors` of y.

    The sums Σ uᵢuⱼe are the entries of the average Hessian of y (Li 1992).

    Parameters
    ----------
    U : Tensor of shape (n, m)
        z-scores.
    errors : Tensor of shape (n, c)
        What the picks leave of y, times the weights of the rows.
    """
    errors = with_few_columns(errors, _PAIR_DIRECTIONS)
    hessians = (U.T * errors.T[:, None, :]) @ U  # (c, m, m)
    variances = (U.square().T * errors.square().sum(dim=1)) @ U.square()  # (m, m), under no effect
    chi_squared = hessians.square().sum(dim=0) / variances.clamp_min(1e-12)
    return chi_squared.amax(dim=1)


def kernel_memberships(
    U: Tensor, Y: Tensor, row_weights: Tensor, n_rows: Tensor, start: Tensor, k: int
) -> Tensor:
    """A membership for each column of U, from which the `k` largest are the picks.

    Parameters
    ----------
    U : Tensor of shape (n, m)
    Y : Tensor of shape (n, c)
    row_weights : Tensor of shape (n,)
        0 for rows that are held out.
    n_rows : Tensor
        The number of rows without padding. An update takes at most three quarters of that.
    start : Tensor of shape (m,)
        The first memberships, up to a factor.
    """
    # The updates go round the rows in random order. A batch may end in places that it leaves empty.
    order = random_rows(row_weights > 0, len(U))
    n_seen = row_weights.count_nonzero().clamp_min(1)
    # About a third of the rows are held out, but no shape may depend on the exact count. So a batch
    # has places for three quarters of the rows: usually enough for the two thirds that are seen,
    # and cheaper than all. `batch_size` has that limit without the padding, which must not count.
    batch_size = n_seen.minimum(3 * n_rows // 4).clamp_max(_KERNEL_ROWS)
    places = torch.arange(min(_KERNEL_ROWS, 3 * len(U) // 4), device=U.device)
    is_filled = places < batch_size

    quotas = quotas_of(k, start)
    v = capped(start, quotas)
    for step in range(_UPDATES):
        batch = order[(step * batch_size + places) % n_seen]
        descent = _descent(
            U[batch], Y[batch] * is_filled[:, None], row_weights[batch] * is_filled, v / k
        )
        descent = (descent / descent.abs().amax().clamp_min(1e-30)).clamp_min(1e-3)
        power = 1 + (step / (_UPDATES - 1)) ** 2 / 2  # from 1 to 1.5, which drives v to 0 or 1
        v = capped(v**power * descent, quotas)
    return v + 1e-3 * descent  # those that end at 1 are ordered by their last gradient


def _descent(points: Tensor, Y: Tensor, row_weights: Tensor, column_weights: Tensor) -> Tensor:
    """Minus the gradient of the loss in the weights of the columns, up to a positive factor.

    With the dual coefficients A and the distances D, that is −Σᵢⱼ Mᵢⱼ (zᵢ − zⱼ)² for each column
    z, where M = AAᵀ ⊙ K / D. Expanding the square spares a tensor of all the differences.
    """
    D = _distances(points, points, column_weights)
    K = (-0.5 * D).exp_()
    A = _dual_coefficients(K, Y, row_weights)  # (b, c)
    M = (A @ A.T).mul_(K).mul_((D > _SAME_POINT) / D.clamp_min(_SAME_POINT))
    return (M @ points * points).sum(dim=0) - M.sum(dim=1) @ points.square()


def held_out_errors(U: Tensor, Y: Tensor, train_weights: Tensor, test_weights: Tensor) -> Tensor:
    """The weighted squared errors of a kernel ridge regression on the columns U, for test rows.

    A row belongs to the training or the test rows if it has a weight among them.
    """
    train = random_rows(train_weights > 0, _KERNEL_ROWS)
    test = random_rows(test_weights > 0, _KERNEL_ROWS)
    K = _distances(U[torch.cat([train, test])], U[train], 1 / U.shape[1]).mul_(-0.5).exp_()
    A = _dual_coefficients(K[: len(train)], Y[train], train_weights[train])
    estimate = K[len(train) :] @ A
    return (estimate - Y[test]).square().sum(dim=1) * test_weights[test]


def _distances(A: Tensor, B: Tensor, column_weights: Tensor | float) -> Tensor:
    """Between the rows of A and those of B."""
    lengths_of_A = (A.square() * column_weights).sum(dim=1, keepdim=True)
    lengths_of_B = (B.square() * column_weights).sum(dim=1)
    squared = torch.addmm(lengths_of_A + lengths_of_B, A * column_weights, B.T, alpha=-2)
    return squared.relu_().sqrt_()


def _dual_coefficients(K: Tensor, Y: Tensor, row_weights: Tensor) -> Tensor:
    """(K + λW⁻¹)⁻¹Y. A row of weight 0 gets so large a ridge that it is left out."""
    mean_weight = row_weights.sum() / row_weights.count_nonzero().clamp_min(1)
    ridges = (_RIDGE * mean_weight / row_weights.clamp_min(1e-12)).clamp(1e-2, 1e12)
    L = torch.linalg.cholesky_ex(K + ridges.diag_embed()).L
    half_solved = torch.linalg.solve_triangular(L, Y, upper=False)
    return torch.linalg.solve_triangular(L.T, half_solved, upper=True)
