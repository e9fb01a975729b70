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
from ..stage import Budget, Stage

_MOST_COLUMNS = 512
"""The pool is cut off where its groups would exceed this, since a pick costs the cube of it."""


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
        """With the first groups of the stage's pool; None if not even one fits."""
        grouping = residual.prepared.grouping
        assert grouping is not None
        fits = grouping.sizes[stage.pool.columns].cumsum(dim=0) <= _MOST_COLUMNS
        leaders = stage.first(int((fits & (stage.status > Status.TAKEN)).sum()))
        groups = grouping.codes[leaders.pool.columns]
        columns = (torch.isin(grouping.codes, groups) & grouping.varies).nonzero().flatten()
        if not len(columns):
            return None
        pool = residual.pool(columns)
        members = (grouping.codes[columns, None] == groups).to(pool.U.dtype)
        return cls(leaders, members, pool.U.T @ pool.PU, pool.TPU, residual.chance(mix))

    def discounted(self, mix: Tensor) -> Stage:
        """The m columns for the updates, which know no luck: each group is shortened by its own."""
        gains, merits = self._gains(self.C, self.TPU * mix.sqrt()[:, None])
        scale = self.members @ divide(merits, gains).sqrt()  # (m,)
        return self.leaders._replace(
            pool=self.leaders.pool._replace(TPU=self.TPU * scale),
            C=self.C * scale.outer(scale),
            status=self.leaders.status[self.members.argmax(dim=1)],
        )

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
