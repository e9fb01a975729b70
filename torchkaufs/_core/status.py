"""Where a column stands before any score: a higher status is always picked first."""

from torch import Tensor


class Status:
    """Plain integers, since `torch.compile` finds a tensor unequal to any member of an enum."""

    KEPT = 1
    ELIGIBLE = 0
    COPY = -1
    CONSTANT = -2
    EXCLUDED = -3
    TAKEN = -4
    """Within a search: picked already, or out of the competition for this stage."""


def ranked(values: Tensor, status: Tensor | int) -> Tensor:
    """Keys that order columns by status, and then by `values`, which must be from 0 to 2.

    The key of an eligible column is its value, with no rounding.
    """
    return values.add(status, alpha=4)
