"""A stage of the search in which whole groups compete. It follows `stage.py` step by step.

The pool arrives with one column for each group, and is filled up with the others. A group has one
membership for all its columns. The rounding eliminates a block of columns at a time.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..._core.status import Status, ranked
from ..._core.tensors import divide
from ..groups import less_luck
from ..luck import Chance
from ..residual import Residual
from ..stage import Budget, Stage, for_updates

_MOST_COLUMNS = 512
"""The pool is cut off where its groups would exceed this, since a pick costs the cube of it."""

_GROUPS_PER_PICK = 4
"""A pool that is cut off makes only one pick for so many groups. With more, it would have to take
groups that repeat each other."""


class GroupStage(NamedTuple):
    """Choosing among g groups, which have m columns."""

    leaders: Stage
    """The same stage with the best column of each group."""
    members: Tensor
    """Shape (m, g): 1 where a column is in a group."""
    C: Tensor
    """Shape (m, m): UᵀPU."""
    TPU: Tensor
    """Shape (R, m)."""
    chance: Chance

    @classmethod
    def of(cls, stage: Stage, residual: Residual, mix: Tensor) -> "GroupStage | None":
        """With as many of the pool's first groups as fit; None if not even one does."""
        grouping = residual.prepared.grouping
        assert grouping is not None
        competes = stage.status > Status.TAKEN
        fits = grouping.sizes[stage.pool.columns].cumsum(dim=0) <= _MOST_COLUMNS
        n_groups = int((fits & competes).sum())
        leaders = stage.first(n_groups)
        if n_groups < competes.sum():
            leaders = leaders._replace(size=min(stage.size, max(1, n_groups // _GROUPS_PER_PICK)))
        groups = grouping.codes[leaders.pool.columns]
        columns = (torch.isin(grouping.codes, groups) & grouping.varies).nonzero().flatten()
        if not len(columns):
            return None
        pool = residual.pool(columns)
        members = (grouping.codes[columns, None] == groups).to(pool.U.dtype)
        return cls(leaders, members, pool.U.T @ pool.PU, pool.TPU, residual.chance(mix))

    def relaxed(self, mix: Tensor, present_mix: Tensor) -> tuple[Tensor, Tensor]:
        """`Stage.relaxed`, for all m columns.

        The updates know no luck. So each group is first shortened, by the share of its gain under
        the `present_mix` that luck accounts for.
        """
        gains, merits = self._gains(self.C, self.TPU * present_mix.sqrt()[:, None])
        competes = self.leaders.status == Status.ELIGIBLE
        scale = self.members @ (divide(merits, gains).sqrt() * competes)  # (m,)
        return for_updates(self.C * scale.outer(scale), self.TPU * scale, mix)

    def round_forward(
        self, mix: Tensor, preference: Tensor, budget: Budget | None = None
    ) -> Tensor:
        """Positions of groups. Each has the highest merit × `preference`, given those before it.

        After picking the columns p, E = TPU loses EₚM and C loses CₚM, for M = (I + Cₚₚ)⁻¹Cₚᵀ.
        """
        leaders = self.leaders
        if leaders.favor is not None:
            preference = preference * leaders.favor.factors
        C = self.C
        E = self.TPU * mix.sqrt()[:, None]
        offsets = ranked(torch.zeros_like(preference), leaders.status)

        picks = []
        for _ in range(leaders.size):
            _, merits = self._gains(C, E)
            keys = offsets + merits * preference
            if budget is not None:
                keys = torch.where(budget.prices <= budget.spare, keys, ranked(keys, Status.TAKEN))
            pick = int(keys.argmax())
            picks.append(pick)
            offsets[pick] = -torch.inf

            p = self.members[:, pick].nonzero().flatten()
            M = _ridge_inverse(C[p][:, p]) @ C[p]  # (|p|, m)
            E = E - E[:, p] @ M
            C = C - C[:, p] @ M
            if budget is not None:
                budget = budget._replace(spare=budget.spare - budget.prices[pick])
        return torch.tensor(picks, device=C.device)

    def _gains(self, C: Tensor, E: Tensor) -> tuple[Tensor, Tensor]:
        """What each group would add to f, which is Tr(Eₚ (I + Cₚₚ)⁻¹ Eₚᵀ); and that less luck."""
        blocks = C * (self.members @ self.members.T)  # Cₚₚ of every group, on the diagonal
        inverses = _ridge_inverse(blocks)
        gains = ((E @ inverses * E).sum(dim=0) @ self.members).relu()
        W = inverses @ blocks  # its eigenvalues are the shares that the ridge takes up
        trace = W.diagonal() @ self.members
        squares = W.square().sum(dim=0) @ self.members
        return gains, less_luck(gains, trace, squares, self.chance)


def _ridge_inverse(C: Tensor) -> Tensor:
    """(I + C)⁻¹."""
    return torch.linalg.inv_ex(C + torch.eye(len(C), dtype=C.dtype, device=C.device)).inverse
