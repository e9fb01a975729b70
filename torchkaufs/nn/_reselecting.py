"""Selecting again while a model trains, without losing what it has learned."""

from typing import NamedTuple

import torch
import torch.distributed as dist
from torch import Tensor, nn

from .._core.moments import Moments
from .._core.precision import full_precision
from .._projected.previous import DEFAULT_MARGIN
from ..functional import SelectResult, select
from ._following import Following, Switch
from ._layer import FeatureSelector

_RIDGE = 1e-3
"""Of the regression of the old picks on the new ones, each at unit variance. It keeps near-copies
among the new picks from getting large weights of opposite signs."""


def reselect(
    layer: FeatureSelector,
    X: Tensor,
    following: nn.Module,
    optimizer: torch.optim.Optimizer | None = None,
    y: Tensor | None = None,
    *,
    eta: Tensor | None = None,
    margin: Tensor | float = DEFAULT_MARGIN,
    sample_weight: Tensor | None = None,
) -> SelectResult:
    """Select the layer's features again, and change the model so that its output changes least.

    The present picks are `previous` to `functional.select`. A pick that goes is regressed on the
    new picks over X, and its weights in `following` pass to them by that regression. A layer that
    standardises or fills takes its statistics from X. If no pick changes, nothing does.

    Everything changes in place, so a compiled model needs no new compilation. Call it between two
    steps of the optimiser. In a process group every rank must call it, and all follow rank 0's X.

    Parameters
    ----------
    layer : FeatureSelector
    X : Tensor
        A batch of the layer's input. Each position outside the layer's `dim` is one row.
    following : nn.Linear or a convolution
        The module that takes the layer's output directly.
    optimizer : Adam, AdamW or SGD, optional
        Its state for the weights of `following` moves with the picks that stay. A new pick starts
        with no momentum, and with the mean second moment.
    y : Tensor, optional
        As in `select`, with one row for each sample of X, or for each position.
    eta : Tensor or array of shape (3,), optional
    margin : float or Tensor
        Both as in `select`.
    sample_weight : Tensor, optional
        One weight for each sample of X, or for each position.

    Returns
    -------
    SelectResult
        Its `indices` are best first, while the layer's output is in ascending order.

    Examples
    --------
    >>> X = torch.randn(300, 50, generator=torch.Generator().manual_seed(0))
    >>> X[:100, 7] += 5
    >>> X[:100, 9] -= 5
    >>> model = nn.Sequential(FeatureSelector([0, 9], 50), nn.Linear(2, 3))
    >>> result = reselect(model[0], X, model[1])
    >>> model[0].indices.tolist()
    [7, 9]
    """
    # It reads values and changes modules, so inside compiled code it runs as plain Python.
    run = torch.compiler.disable(_reselect) if torch.compiler.is_dynamo_compiling() else _reselect
    return run(layer, X, following, optimizer, y, eta, margin, sample_weight)


class _Statistics(NamedTuple):
    """What the layer knows of some picks. Each has shape (k,), in the dtype of the rows."""

    mean: Tensor
    scale: Tensor
    """0 and 1 if the layer does not standardise."""
    fill: Tensor
    """The batch's mean if the layer does not fill."""

    def output(self, picked: Tensor) -> Tensor:
        return (torch.where(picked.isfinite(), picked, self.fill) - self.mean) / self.scale


@torch.no_grad()
@full_precision()
def _reselect(
    layer: FeatureSelector,
    X: Tensor,
    module: nn.Module,
    optimizer: torch.optim.Optimizer | None,
    y: Tensor | None,
    eta: Tensor | None,
    margin: Tensor | float,
    sample_weight: Tensor | None,
) -> SelectResult:
    dim = _feature_dim(layer, X)
    following = Following(module, optimizer, layer.out_features, X.ndim, dim)
    positions = X.movedim(dim, -1)
    rows = positions.reshape(-1, layer.n_features)
    y = _for_each_row(y, positions.shape[:-1])
    sample_weight = _for_each_row(sample_weight, positions.shape[:-1])

    old = layer.indices.to(X.device).clone()
    result = select(
        rows, len(old), y, eta=eta, sample_weight=sample_weight, previous=old, margin=margin
    )
    result = SelectResult(*map(_from_first_rank, result))
    if not result.scores.any():
        raise ValueError("No column of X varies, or it has no row with a weight above 0.")
    new = result.indices.sort().values
    if torch.equal(new, old):
        return result

    dtype = result.scores.dtype
    weights = rows.new_ones(len(rows), dtype=dtype) if sample_weight is None else sample_weight
    weights = weights.to(rows.device, dtype).nan_to_num(0, 0, 0).relu()
    is_used = weights > 0
    old_picks = rows[:, old][is_used].to(dtype)
    new_picks = rows[:, new][is_used].to(dtype)
    origins = torch.searchsorted(old, new).clamp_max(len(old) - 1)
    stays = old[origins] == new

    before = _present_statistics(layer, old_picks)
    after = _batch_statistics(layer, new_picks)
    if not following.absorbs_constants:  # so a pick that stays must keep its very output
        after = _Statistics(
            *torch.where(stays, torch.stack(before)[:, origins], torch.stack(after))
        )
    mapping, intercept = _regression(
        before.output(old_picks),
        after.output(new_picks),
        weights[is_used],
        following.absorbs_constants,
    )

    # A pick that stays needs no estimate: its old output is its new one under the old statistics.
    staying = stays.nonzero().flatten()
    their_origins = origins[staying]
    mapping[:, their_origins] = 0
    mapping[staying, their_origins] = after.scale[staying] / before.scale[their_origins]
    shifts = after.mean[staying] - before.mean[their_origins]
    intercept[their_origins] = shifts / before.scale[their_origins]

    mapping = _from_first_rank(mapping)
    intercept = _from_first_rank(intercept)
    after = _Statistics(*map(_from_first_rank, after))
    if not (mapping.isfinite().all() and intercept.isfinite().all()):
        raise ValueError("The picks of X are too large to regress on. The model is unchanged.")

    standardizes = len(layer.mean) > 0
    layer.set_indices(
        new,
        mean=after.mean if standardizes else None,
        scale=after.scale if standardizes else None,
        fill=False if layer.fill is None else after.fill,
    )
    slots = torch.arange(len(new), device=new.device)
    old_slots, new_slots = (old, new) if layer.mode == "mask" else (slots, slots)
    following.follow(Switch(mapping, intercept, old_slots, new_slots, stays, origins))
    return result


def _feature_dim(layer: FeatureSelector, X: Tensor) -> int:
    """The layer's `dim` counted from 0, once the layer and X have been checked."""
    if not isinstance(layer, FeatureSelector):
        raise TypeError(f"layer must be a FeatureSelector; got {type(layer).__name__}.")
    if layer.mode == "spread" or not len(layer.indices):
        raise ValueError("The layer has no features to choose from: it is blank, or reduced.")
    if not isinstance(X, Tensor):
        raise TypeError(f"X must be a tensor; got {type(X).__name__}.")
    if not -X.ndim <= layer.dim < X.ndim or X.shape[layer.dim] != layer.n_features:
        raise ValueError(
            f"X must be the layer's input, with {layer.n_features} features in dimension "
            f"{layer.dim}; got shape {tuple(X.shape)}."
        )
    return layer.dim % X.ndim


def _for_each_row(values: Tensor | None, positions: torch.Size) -> Tensor | None:
    """Values with one row for each position, from those for each position or for each sample."""
    if not isinstance(values, Tensor) or len(positions) < 2:
        return values  # `select` refuses what it cannot take
    if values.shape[: len(positions)] == positions:
        return values.flatten(0, len(positions) - 1)
    if values.shape[:1] == positions[:1]:
        return values.repeat_interleave(positions[1:].numel(), dim=0)
    return values


def _batch_statistics(layer: FeatureSelector, picked: Tensor) -> _Statistics:
    moments = Moments.of(picked)
    if not len(layer.mean):
        return _Statistics(
            torch.zeros_like(moments.mean), torch.ones_like(moments.mean), moments.mean
        )
    return _Statistics(
        moments.mean, torch.where(moments.deviation > 0, moments.deviation, 1), moments.mean
    )


def _present_statistics(layer: FeatureSelector, picked: Tensor) -> _Statistics:
    statistics = _batch_statistics(layer, picked)
    if len(layer.mean):
        statistics = statistics._replace(mean=layer.mean.to(picked), scale=layer.scale.to(picked))
    return statistics if layer.fill is None else statistics._replace(fill=layer.fill.to(picked))


def _regression(
    old: Tensor, new: Tensor, weights: Tensor, has_intercept: bool
) -> tuple[Tensor, Tensor]:
    """The mapping and the intercept of a weighted ridge regression of `old` on `new`."""
    shares = weights / weights.sum()
    old_mean = shares @ old if has_intercept else old.new_zeros(old.shape[1])
    new_mean = shares @ new if has_intercept else new.new_zeros(new.shape[1])
    roots = shares.sqrt()[:, None]
    A = (new - new_mean) * roots
    lengths = A.norm(dim=0)
    # A pick that is constant but for rounding explains nothing.
    factors = torch.where(lengths > 1e-5 * new_mean.abs(), 1 / lengths, 0)
    A = A * factors
    gram = A.T @ A + _RIDGE * torch.eye(len(lengths), dtype=A.dtype, device=A.device)
    mapping = factors[:, None] * torch.linalg.solve(gram, A.T @ ((old - old_mean) * roots))
    return mapping, old_mean - new_mean @ mapping


def _from_first_rank(values: Tensor) -> Tensor:
    if dist.is_available() and dist.is_initialized():
        values = values.contiguous()
        dist.broadcast(values, src=0)
    return values
