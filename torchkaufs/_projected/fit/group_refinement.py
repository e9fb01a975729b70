"""`refinement` where columns come in groups. It reconsiders the picks that are single columns.

Its models take one column at a time. So the larger groups among the picks stay, and what they
explain is taken out of y.
"""

import torch
from torch import Tensor

from ..._core.status import Status
from ..refinement import refined
from ..residual import Residual


def refined_beside_groups(residual: Residual, mix: Tensor) -> Tensor:
    """At least one column of each group that is picked now, best first."""
    prepared = residual.prepared
    grouping = prepared.grouping
    assert grouping is not None
    picks = residual.picks
    # Leave out a constant column beside others that vary, such as the codes of a categorical one.
    # It would hold its group among the picks after the others had been replaced.
    is_idle = ~grouping.varies & (grouping.sizes > 0)
    picks = picks[~is_idle[picks]]
    is_single = grouping.varies & (grouping.sizes == 1)
    is_open = is_single[picks]
    if not is_open.any():
        return picks

    prepared = prepared._replace(status=prepared.status.masked_fill(~is_single, Status.TAKEN))
    residual = residual._replace(prepared=prepared, picks=picks[is_open])
    if not is_open.all():
        residual = _with_less_of_y(residual, picks[~is_open])
    return picks.masked_scatter(is_open, refined(residual, mix))


def _with_less_of_y(residual: Residual, columns: Tensor) -> Residual:
    """With y replaced by the errors of its ridge regression on these columns."""
    prepared = residual.prepared
    factors = prepared.factors
    assert prepared.supervision is not None
    U = residual.pool(columns).U  # (n, m)
    identity = torch.eye(len(columns), dtype=U.dtype, device=U.device)
    T = factors.T.clone()
    Y = factors.T[factors.target_rows]  # (c, n)
    T[factors.target_rows] = Y - (Y @ U) @ torch.linalg.inv_ex(U.T @ U + identity).inverse @ U.T
    # The softmax needs the classes as they are, and would pick stand-ins for those columns.
    supervision = prepared.supervision._replace(classes=None)
    prepared = prepared._replace(factors=factors._replace(T=T), supervision=supervision)
    return residual._replace(prepared=prepared)
