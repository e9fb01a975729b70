"""The paper's model with H solved for: the share of the kernel that the picks explain.

For columns U and their memberships v, the squared row norms of W, the best ridge decoder explains

    f(v) = Tr(K) − λ Tr(K (U diag(v) Uᵀ + λI)⁻¹) = Tr(F diag(v) B),    0 ≤ v ≤ 1,  Σv = k

with C = UᵀU, F = UᵀKU and B = (C diag(v) + λI)⁻¹. It is concave in v: maximising it is Bayesian
A-optimal design. That field's classical algorithm is the multiplicative update (Silvey,
Titterington and Torsney 1978):

    v ← v ⊙ ∇f, scaled to the sum k and capped at 1.

`projected_step` is the public single step, for a loop of the caller's own. The search does not call
it: `stage.updates` uses the same parts. The two give α and β different meanings:

- In `projected_step`, every update raises v to the power 1 + α/2, and λ = β/2 for columns of about
  unit length.
- In the search, the updates do not use α. It enters when `stage.rounded` picks by gain × v^(α/2).
  λ starts from β/4 of the squared length of a typical pick, which `residual.py` then adapts.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.precision import without_autocast

_LEAST_MEMBERSHIP = 1e-8
"""Memberships stay above this, because denormal numbers are slow."""

MOST_ALPHA = 12.0
"""A higher power would round every membership to 0."""

_LEAST_BETA = 1e-3
"""With no ridge at all, B would not exist for dependent columns."""


class ProjectedStep(NamedTuple):
    v: Tensor
    costs: Tensor
    """Shape (N,): −f/2 of the given memberships, under each kernel alone."""


def clamped(value: Tensor | float, low: float, high: float) -> Tensor | float:
    """A setting, which may be a tensor, held between two bounds."""
    return value.clamp(low, high) if isinstance(value, Tensor) else min(max(value, low), high)


def quotas_of(k: Tensor | int, like: Tensor) -> Tensor:
    """What is left of k for the 1, 2, ... m smallest memberships, if all the others are 1."""
    return torch.arange(1 - len(like), 1, dtype=like.dtype, device=like.device) + k


def capped(proposal: Tensor, quotas: Tensor) -> Tensor:
    """min(1, c × proposal), for the c at which it sums to the k of `quotas_of`.

    If the j smallest entries stay under 1, c is their quota over their sum. Each guess at j gives
    a c, and the right guess gives the largest.
    """
    proposal = proposal.clamp_min(1e-30)
    c = (quotas / proposal.sort().values.cumsum(dim=0)).amax()
    return (c * proposal).clamp(_LEAST_MEMBERSHIP, 1)


def resolvent(C: Tensor, v: Tensor, ridge: Tensor) -> Tensor:
    """B = (C diag(v) + λI)⁻¹, where `ridge` is the matrix λI."""
    # Inverting the transpose leaves the rows of B contiguous, which its products prefer.
    return torch.linalg.inv_ex(torch.addcmul(ridge, C, v.unsqueeze(1))).inverse.T


def gradient(B: Tensor, F: Tensor) -> Tensor:
    """∇f / λ = diag(BFBᵀ). The update does not depend on the factor λ."""
    return (B @ F * B).sum(dim=1)


def explained(B: Tensor, F: Tensor, v: Tensor) -> Tensor:
    """f(v) = Tr(F diag(v) B), for each of a stack of N matrices F. B and v may be stacks too."""
    return (B * v.unsqueeze(-1)).flatten(-2) @ F.flatten(1).T


def projected_step(
    C: Tensor,
    F: Tensor,
    v: Tensor,
    alpha: Tensor | float = 1.0,
    beta: Tensor | float = 1.0,
    eta: Tensor | None = None,
) -> ProjectedStep:
    """One update of the memberships under the projected alignment. No argument is changed.

    It is for a loop of your own. `functional.select` and the estimators do not call it, and their
    `alpha` and `beta` differ: α only weighs the memberships when they are rounded to picks, and the
    ridge starts from β/4 of the squared length of a typical pick.

    Parameters
    ----------
    C : Tensor of shape (m, m)
        UᵀU, for m centred candidate columns U of about unit length. A shorter one counts for less.
    F : Tensor of shape (m, m) or (N, m, m)
        UᵀKU for each positive semidefinite kernel K.
    v : Tensor of shape (m,)
        How far each column is selected, in (0, 1]. Their sum is k, which the step keeps.
    alpha : float or Tensor
        The penalty on W: v is raised to the power 1 + α/2, at most 7, which drives it to 0 or 1.
        With 0 the problem is convex, and the steps converge to its optimum.
    beta : float or Tensor
        The penalty on H: the ridge is λ = β/2, and at least 0.0005.
    eta : Tensor of shape (N,), optional
        The kernel weights; equal by default.

    Returns
    -------
    v, costs
        The new memberships, and for the *given* ones −f/2 under each kernel, where f is the part
        of its trace that they explain. `kernel_weights(-2 * costs, gamma)` is the next η.

    Examples
    --------
    >>> U = torch.eye(4)
    >>> K = torch.diag(torch.tensor([1.0, 4.0, 2.0, 3.0]))
    >>> v = torch.full((4,), 0.5)
    >>> for _ in range(30):
    ...     v, costs = projected_step(U.T @ U, U.T @ K @ U, v, alpha=4.0)
    >>> v.round()
    tensor([0., 1., 0., 1.])
    """
    with torch.no_grad(), without_autocast(C.device):
        F = F.reshape(-1, *C.shape)  # (N, m, m)
        mixed = F.mean(dim=0) if eta is None else torch.tensordot(eta, F, dims=1)
        # The paper weighs its penalties by α/2 and β/2.
        power = 1 + clamped(alpha, -torch.inf, MOST_ALPHA) / 2
        ridge = clamped(beta, _LEAST_BETA, torch.inf) / 2
        B = resolvent(C, v, ridge * torch.eye(len(C), dtype=C.dtype, device=C.device))
        updated = capped(v**power * gradient(B, mixed), quotas_of(v.sum(), v))
        return ProjectedStep(updated, -explained(B, F, v) / 2)
