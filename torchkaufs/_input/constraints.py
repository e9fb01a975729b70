"""`keep` and `exclude`: from indices and names to a mask over the local columns."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from .._core.checks import is_integer
from .._core.shards import Shards
from .moments import Names


def feature_mask(
    parameter: str, wanted: Any, names: Names, width: int, n_features: int, shards: Shards
) -> Tensor:
    """Which of the `width` local columns are `wanted`; on the host."""
    local = torch.arange(width, device="cpu") + shards.offset
    if wanted is None:
        return torch.zeros_like(local, dtype=torch.bool)
    wanted = wanted.tolist() if hasattr(wanted, "tolist") else wanted
    is_single = isinstance(wanted, str) or not isinstance(wanted, Iterable)
    items = [wanted] if is_single else list(wanted)
    for item in items:
        if not isinstance(item, str) and not (is_integer(item) and 0 <= item < n_features):
            raise ValueError(
                f"{parameter} takes feature names or indices from 0 to {n_features - 1}; "
                f"got {item!r}."
            )
    asked = [item for item in items if isinstance(item, str)]
    position = {name: shards.offset + j for j, name in enumerate(names or [])}
    found = set().union(*shards.gather(position.keys() & asked))
    for name in asked:
        if name not in found:
            hint = "" if names else " Names need a DataFrame with string column names."
            raise ValueError(f"{parameter} names {name!r}, which is not a feature of X.{hint}")
    indices = [position.get(item, -1) if isinstance(item, str) else int(item) for item in items]
    return torch.isin(local, local.new_tensor(indices))
