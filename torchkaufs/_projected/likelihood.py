"""Forward selection under a softmax model of the classes.

Least squares on one-hot columns spends picks on classes that are told apart already. The likelihood
turns to those that are still confused.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core.status import ranked

_RIDGE = 3.0
"""On the coefficients of z-scores, where a row has weight 1. It keeps them finite when the classes
can be separated."""

_DAMPING = 0.5
"""Each error adds this share of itself to the curvature. Otherwise a row that the model is sure of,
and gets wrong, would throw a Newton step far off."""


def softmax_forward_selection(
    U: Tensor, Y: Tensor, row_weights: Tensor, status: Tensor, k: int, favor: Tensor | None = None
) -> Tensor:
    """Pick `k` columns in turn, each by Rao's score test.

    Let A be the columns in the model. For one class, with gradient g, Hessian H and ridge ρ, adding
    column j would lower the loss by about g̃ⱼ² / 2h̃ⱼ, where

        g̃ⱼ = gⱼ − H_jA (H_AA + ρI)⁻¹ g_A,        h̃ⱼ = Hⱼⱼ − H_jA (H_AA + ρI)⁻¹ H_Aj + ρ.

    The pick has the largest sum of that over the classes. The model then takes one Newton step.

    Parameters
    ----------
    U : Tensor of shape (n, m)
        The candidates, as z-scores.
    Y : Tensor of shape (n, c)
        One-hot classes.
    row_weights : Tensor of shape (n,)
    status : Tensor of shape (m,)
    favor : Tensor of shape (m,), optional
        Factors for the columns' scores.

    Returns
    -------
    Tensor of shape (k,)
        Positions in U, best first.
    """
    m = U.shape[1]
    U = pad(U, (0, 1), value=1.0)  # column m is the intercept
    U_squared = U.square()
    active = status.new_full((1,), m)  # (s,): the intercept, and then the picks
    coefficients = (row_weights @ Y).clamp_min(1e-12).log()[:, None]  # (c, s), from the class sizes

    for s in range(1, k + 1):
        A = U[:, active]  # (n, s)
        p = (A @ coefficients.T).softmax(dim=1)  # (n, c)
        errors = (Y - p) * row_weights[:, None]
        curvature = p * (1 - p) * row_weights[:, None] + _DAMPING * errors.abs()

        gradient = errors.T @ U  # (c, m + 1)
        products = (A[:, :, None] * U[:, None, :]).flatten(1)  # (n, s (m + 1))
        H_Aj = (curvature.T @ products).unflatten(1, (s, m + 1))
        H_jj = curvature.T @ U_squared  # (c, m + 1)
        identity = torch.eye(s, dtype=U.dtype, device=U.device)
        H_AA_inverse = torch.linalg.inv_ex(H_Aj[..., active] + _RIDGE * identity).inverse

        # The Newton step on the present columns. The intercept has no penalty.
        penalty_gradient = _RIDGE * pad(coefficients[:, 1:], (1, 0))
        newton = (gradient[:, active] - penalty_gradient)[:, None] @ H_AA_inverse  # (c, 1, s)

        # What that step leaves to each candidate.
        regression = H_AA_inverse @ H_Aj  # (c, s, m + 1)
        g_left = gradient - (newton @ H_Aj).squeeze(1)
        h_left = (H_jj - (H_Aj * regression).sum(dim=1)).relu() + _RIDGE
        slopes = g_left / h_left  # (c, m + 1)
        scores = (g_left * slopes).sum(dim=0)[:m]
        if favor is not None:
            scores = scores * favor

        keys = ranked(scores / scores.amax().clamp_min(1e-30), status)
        pick = keys.index_fill(0, active[1:], -torch.inf).argmax(dim=0, keepdim=True)

        # The pick enters with its slope, and the others give way by their regression on it.
        slope = slopes[:, pick]  # (c, 1)
        refitted = coefficients + newton.squeeze(1) - regression[..., pick].squeeze(2) * slope
        coefficients = torch.cat([refitted, slope], dim=1)
        active = torch.cat([active, pick])
    return active[1:]
