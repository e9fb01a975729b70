"""`feature_costs` and `budget`: what each column or group costs, and what there is to spend."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._core.status import Status
from .constraints import Columns
from .groups import Groups
from .labels import as_array, looked_up

_ROUNDING = 1e-12
"""The share by which the budget is raised, to allow for the rounding of sums.

Three costs of 0.1 must fit a budget of 0.3, though their sum in floats is more. This covers
thousands of roundings in float64, and is far below any real difference between prices.
"""


@dataclass(frozen=True)
class Costs:
    """The prices and the budget of a fit. With groups, what is bought is a whole group."""

    prices: Tensor
    """For each column of all processes, its own cost or its group's. It is on the host."""
    budget: float
    """The caller's budget with the allowance for rounding, or infinity if there is none."""
    spare: float
    """What the kept features leave of the budget."""
    most: int
    """The size of the largest selection within the budget."""
    differ: bool
    """Whether the features that compete have different costs."""

    @classmethod
    def of(cls, given: Any, budget: float | None, columns: Columns, status: Tensor) -> "Costs":
        """Check the caller's `feature_costs` and `budget`, and return them as a record.

        `status` holds the `Status` of each local column. Every process must call this, because it
        gathers their labels and statuses.
        """
        groups = columns.groups
        labels = [label for part in columns.shards.gather(columns.labels) for label in part]
        column_status = torch.cat(columns.shards.gather(status))

        # `costs` and `standing` have an entry for each group, or without groups for each column.
        if groups:
            costs = _group_costs(given, groups, labels, column_status)
            standing = groups.amax(column_status).numpy()
            prices = torch.from_numpy(costs)[groups.codes]
        else:
            standing = column_status.numpy()
            costs = _read_costs(given, labels, standing == Status.EXCLUDED, "column")
            prices = torch.from_numpy(costs)
        kept_costs = np.sort(costs[standing == Status.KEPT])
        eligible_costs = np.sort(costs[standing == Status.ELIGIBLE])

        limit = math.inf if budget is None else float(budget) * (1 + _ROUNDING)
        spent = kept_costs.sum()
        spare = limit - spent
        if spare < 0:
            raise ValueError(
                f"The kept features cost {spent:g}, above the budget {budget:g}. Raise the "
                "budget, or keep fewer features."
            )

        # The largest selection is the one that buys the cheapest first.
        n_affordable = int((eligible_costs.cumsum() <= spare).sum())
        most = len(kept_costs) + n_affordable
        if most == 0:
            raise ValueError(
                f"The budget {budget:g} buys nothing: the cheapest costs {eligible_costs[0]:g}. "
                "Raise the budget."
            )
        differ = len(set(eligible_costs.tolist())) > 1
        return cls(prices=prices, budget=limit, spare=spare, most=most, differ=differ)


def _group_costs(given: Any, groups: Groups, labels: list[Any], status: Tensor) -> np.ndarray:
    """Return the cost of each group: its own, or the sum of its columns' costs.

    `labels` and `status` are those of the columns.
    """
    if _is_by_column(given, groups, labels):
        column_costs = _read_costs(given, labels, status.numpy() == Status.EXCLUDED, "column")
        return np.bincount(groups.codes.numpy(), weights=column_costs)
    is_excluded = groups.amax(status).numpy() == Status.EXCLUDED
    return _read_costs(given, groups.labels.tolist(), is_excluded, "group")


def _is_by_column(given: Any, groups: Groups, column_labels: list[Any]) -> bool:
    """Return whether the caller gave a cost for each column, and not one for each group."""
    group_labels = groups.labels.tolist()
    if _is_by_name(given, group_labels):
        keys = set(given.keys())
        return len(keys.intersection(column_labels)) > len(keys.intersection(group_labels))

    codes = groups.codes.numpy()
    if as_array(given).shape == codes.shape and len(group_labels) < len(codes):
        return True

    # These are the costs of groups, by position. That could mean the sorted order of the labels,
    # or the order in which the groups first occur. Numeric labels are taken to mean the former.
    _, first_columns = np.unique(codes, return_index=True)
    orders_agree = (np.diff(first_columns) > 0).all()
    if not orders_agree and groups.labels.dtype.kind not in "iuf":
        raise ValueError(
            "The groups do not come in the sorted order of their labels, so a position is "
            "ambiguous. Pass feature_costs as a mapping from the labels."
        )
    return False


def _read_costs(given: Any, labels: list[Any], is_excluded: np.ndarray, noun: str) -> np.ndarray:
    """Return a checked cost for each column or group, as float64 in the shape of `is_excluded`.

    Those that are excluded need no cost from the caller, and get 1. `noun` is "column" or "group",
    for messages.
    """
    if _is_by_name(given, labels):
        given = _costs_in_order(given, labels, is_excluded, noun)
    values = as_array(given)
    if values.shape != is_excluded.shape:
        raise ValueError(
            f"feature_costs must have one cost for each of the {len(is_excluded)} {noun}s; "
            f"got shape {values.shape}."
        )

    # What is not a number becomes NaN, and so is reported below with the other invalid costs.
    items = values.tolist()
    costs = np.array([x if isinstance(x, Real) else np.nan for x in items], dtype=np.float64)
    costs[is_excluded] = 1
    is_valid = np.isfinite(costs) & (costs > 0)
    if not is_valid.all():
        j = int(np.flatnonzero(~is_valid)[0])
        label = labels[j] if labels else j
        raise ValueError(
            f"feature_costs must be finite numbers above 0; got {items[j]!r} for the "
            f"{noun} {label!r}."
        )
    return costs


def _costs_in_order(given: Any, labels: list[Any], is_excluded: np.ndarray, noun: str) -> list[Any]:
    """Return the values of a mapping or a Series in the order of `labels`.

    Where X has no labels, the keys are positions.
    """
    if not labels and all(isinstance(key, str) for key in dict(given)):
        raise ValueError(
            "feature_costs has names, but the columns of X have none. Pass X as a DataFrame, or "
            "give the costs in the order of the columns."
        )
    by_name = dict(given.items())
    if len(by_name) < len(given):
        raise ValueError(
            "feature_costs cannot be matched to X by name: some names occur more than once."
        )
    keys = labels or list(range(len(is_excluded)))
    placeholders = {keys[j]: 1 for j in np.flatnonzero(is_excluded)}
    return looked_up(placeholders | by_name, keys, "feature_costs", noun)


def _is_by_name(given: Any, labels: list[Any]) -> bool:
    """Return whether the costs are to be looked up by label, and not taken by position.

    A mapping always is. So is a Series, unless it has the default index 0, 1, 2, ... and `labels`
    are something other than those numbers.
    """
    is_series = hasattr(given, "iloc") and given.ndim == 1
    if not is_series:
        return isinstance(given, Mapping)
    index = list(given.index)
    has_default_index = index == list(range(len(index)))
    return not has_default_index or set(index) == set(labels)
