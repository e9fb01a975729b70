"""Which rows a fit uses when there are too many, and what each of them then weighs.

This is priority sampling (Duffield, Lund and Thorup 2007). A row of weight w draws a uniform number
u, and the rows with the highest priorities w / u are the sample. If τ is the highest priority that
was left out, a row got in with probability min(1, w / τ). It therefore gets the weight max(w, τ),
and any weighted sum over the sample estimates the same sum over all rows without bias.

With labels, each class (see `strata`) also has some places reserved for its best rows. Its
threshold can then be lower than τ, so a rare class is sampled densely, and weighs what it did.
"""

from typing import NamedTuple

import torch
from torch import Tensor

AUTO_SAMPLES = 4096
"""The size of the sample, unless the caller sets one. More rows take longer, and hardly pick
better."""

UNLABELLED = -1
"""The stratum of a row without a label. It has no reserved places."""

_RESERVED = 0.6
"""The share of the sample that is split equally among the classes. The selection gives them this
share of the weight in the same way, so the sampled rows end with about equal weights."""


class SampledRows(NamedTuple):
    indices: Tensor
    """Shape (size,), ascending."""
    weights: Tensor


def sample_rows(
    row_weights: Tensor, uniforms: Tensor, size: int, class_thresholds: Tensor | None = None
) -> SampledRows:
    """Draw `size` of more than `size` rows. One of weight 0 is drawn only if no other is left.

    Parameters
    ----------
    row_weights, uniforms : Tensor of shape (n,)
    size : int
    class_thresholds : Tensor of shape (n,), optional
        A row whose priority exceeds its entry has a reserved place.
    """
    priorities = row_weights / uniforms
    if class_thresholds is None:
        class_thresholds = torch.full_like(priorities, torch.inf)
    keys = priorities.masked_fill(priorities > class_thresholds, torch.inf)
    best = keys.topk(size + 1)
    indices = best.indices[:size].sort().values
    thresholds = class_thresholds[indices].minimum(best.values[size])
    return SampledRows(indices, row_weights[indices].maximum(thresholds))


def class_thresholds(
    priorities: Tensor, strata: Tensor, size: int, most: int | None = None
) -> Tensor:
    """For each row, the highest priority in its class that gets no reserved place.

    It is 0 if the whole class fits, and infinite for a row without a label.

    Parameters
    ----------
    priorities : Tensor of shape (n,)
        0 for a row that is left out.
    strata : Tensor of shape (n,)
        The class of each row, from 0, or `UNLABELLED`.
    size : int
        That of the sample.
    most : int, optional
        A limit on the places of one class.
    """
    n = len(strata)
    strata = strata.masked_fill(priorities == 0, UNLABELLED)

    # Sort the rows by class, and within a class by descending priority.
    order = priorities.argsort(descending=True)
    order = order[strata[order].argsort(stable=True)]
    sorted_strata = strata[order]
    is_first = sorted_strata != torch.cat(
        [sorted_strata.new_full((1,), UNLABELLED), sorted_strata[:-1]]
    )
    n_classes = is_first.sum().clamp_min(1)
    places = (int(_RESERVED * size) // n_classes).clamp_max(most or size)

    # The threshold is the priority that stands `places` after the first of the class.
    first_without = torch.searchsorted(sorted_strata, strata) + places  # (n,)
    runner_up = order[first_without.clamp_max(n - 1)]
    fits = (first_without >= n) | (strata[runner_up] != strata)
    return priorities[runner_up].masked_fill(fits, 0).masked_fill(strata == UNLABELLED, torch.inf)
