"""The function's way through the method: sample the rows, `prepare`, and `search`."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.compat import register_for_export
from .._core.devices import has_float64
from .._core.draws import uniform_at
from .._core.features import DenseFeatures
from .._core.labels import with_complement
from .._core.repeats import distinct_rows
from .._core.sampling import AUTO_SAMPLES, class_thresholds, sample_rows
from .._core.strata import strata_of
from .._core.tensors import first_true, upload
from ..kernels import diffusion_kernels
from .prepare import Known, prepare
from .previous import Previous
from .search import Policy, read_out, search


class SelectResult(NamedTuple):
    """What `select` returns, on the device of X.

    Attributes
    ----------
    indices : Tensor of shape (k,)
        The indices of the selected columns (the picks), best first. None is repeated.
    scores : Tensor of shape (d,)
        The picks score from 1 to 2. The other columns score from 0 to 1, according to what they
        would add.
    shares : Tensor of shape (3,)
        The share of each of the three kernels that the picks explain. If there are more than 128
        picks, it is the share that the first 128 explain.
    """

    indices: Tensor
    scores: Tensor
    shares: Tensor


register_for_export(SelectResult, "torchkaufs.functional.SelectResult")


def select_columns(
    X: Tensor,
    k: int,
    y: Tensor | None,
    eta: Tensor | None,
    sample_weight: Tensor | None,
    alpha: Tensor | float,
    beta: Tensor | float,
    previous: Tensor | None,
    margin: Tensor | float,
) -> SelectResult:
    """`functional.select`, for arguments that have been checked."""
    n = len(X)
    device = X.device
    dtype = torch.promote_types(X.dtype, torch.float32)
    targets = [] if y is None else [y.reshape(n, -1)]
    row_weights = _row_weights(sample_weight, n, dtype, device)

    sampled_share: Tensor | float = 1.0
    if n > AUTO_SAMPLES:
        is_used = row_weights > 0
        uniforms = uniform_at(is_used.cumsum(dim=0) - 1)  # a row of weight 0 takes no number
        thresholds = None
        if targets:
            strata = strata_of(targets[0], is_used)
            thresholds = class_thresholds(row_weights / uniforms, strata, AUTO_SAMPLES)
        indices, row_weights = sample_rows(row_weights, uniforms, AUTO_SAMPLES, thresholds)
        X = X[indices]
        targets = [each[indices] for each in targets]
        sampled_share = (AUTO_SAMPLES / is_used.sum()).clamp_max(1)

    features = DenseFeatures(_as_floats(X, row_weights > 0))
    targets = [each.to(torch.promote_types(each.dtype, torch.float32)) for each in targets]
    targets = [with_complement(each) if each.shape[1] == 1 else each for each in targets]
    rows = distinct_rows(features, targets, row_weights, sampled_share)
    prepared = prepare(rows, diffusion_kernels(), dtype, device, Known())

    eta = row_weights.new_full((3,), 1 / 3) if eta is None else upload(eta, device, dtype)
    earlier = None if previous is None else Previous(upload(previous, device), margin)
    found = search(prepared, k, eta, alpha, beta, Policy(), earlier)
    order, scores = read_out(found.picks, found.scores, prepared.status)
    return SelectResult(order[:k], scores, found.shares)


def _row_weights(
    sample_weight: Tensor | None, n: int, dtype: torch.dtype, device: torch.device
) -> Tensor:
    """At most 1, and 0 where the caller's are negative or not finite."""
    if sample_weight is None:
        return torch.ones(n, dtype=dtype, device=device)
    weights = sample_weight.to(torch.promote_types(sample_weight.dtype, dtype))
    weights = weights.nan_to_num(0, 0, 0).relu()
    return (weights / weights.amax()).nan_to_num().to(dtype).to(device)


def _as_floats(X: Tensor, is_used: Tensor) -> Tensor:
    """X in the narrower of float32 and float64 that holds its values."""
    if X.is_floating_point() or X.dtype.itemsize < 4:
        return X.to(torch.promote_types(X.dtype, torch.float32))
    if has_float64(X.device):
        return X.double()
    # Large integers would lose their last digits, so each column is measured from one of its cells.
    return (X - X[first_true(is_used, keepdim=True)]).float()
