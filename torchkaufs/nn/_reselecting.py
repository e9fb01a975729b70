"""Selecting again while a model trains, without losing what it has learned."""

from collections.abc import Callable
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn

from .._core.precision import full_precision
from .._projected.previous import DEFAULT_MARGIN
from ..functional import SelectResult, select
from ._following import Following
from ._layer import FeatureSelector
from ._switching import Switch, switch_to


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

    The layer's present features (its picks) are passed to `functional.select` as `previous`, so
    each stays unless another is clearly better. A pick that is dropped is regressed on the new
    picks, using X, and its weights in `following` are passed on to them through that regression. A
    layer that standardises or fills takes its statistics from X. If no pick changes, the model is
    left as it is.

    The layer does not remember the fit that made it. So any column of X may be picked or dropped,
    even one that was excluded or kept, and labels count only if you pass them again.

    Everything changes in place, so a compiled model needs no new compilation. Call it between two
    steps of the optimiser. In a process group every rank must call it, and all follow rank 0's X.

    Parameters
    ----------
    layer : FeatureSelector
    X : Tensor
        A batch of the layer's input. Each position outside the layer's `dim` is one row. Give a
        few hundred rows, and several for each pick.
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

    def decide() -> tuple[SelectResult, Switch | None]:
        _check_settings(eta, margin)
        positions = X.movedim(dim, -1)
        rows = positions.reshape(-1, layer.n_features)
        labels = _for_each_row(y, positions.shape[:-1])
        weights = _for_each_row(sample_weight, positions.shape[:-1])
        old = layer.indices.to(X.device).clone()
        result = select(
            rows, len(old), labels, eta=eta, sample_weight=weights, previous=old, margin=margin
        )
        if not result.scores.any():
            raise ValueError("No column of X varies, or it has no row with a weight above 0.")
        new = result.indices.sort().values
        if torch.equal(new, old):
            return result, None
        weights = result.scores.new_ones(len(rows)) if weights is None else weights
        weights = weights.to(result.scores).nan_to_num(0, 0, 0).relu()
        return result, switch_to(new, layer, rows, weights, following.absorbs_constants)

    result, switch = _on_first_rank(decide, X.device)
    if switch is None:
        return result

    # Whatever can fail comes before the first change.
    parameters = following.parameters_after(switch)
    statistics = switch.statistics
    standardizes = len(layer.mean) > 0
    layer.set_indices(
        result.indices.sort().values,
        mean=statistics.mean if standardizes else None,
        scale=statistics.scale if standardizes else None,
        fill=False if layer.fill is None else statistics.fill,
    )
    following.follow(switch, parameters)
    return result


def _check_settings(eta: Tensor | None, margin: Tensor | float) -> None:
    """`select` cannot look at these values, but here a wrong one would spoil the model."""
    for name, values in ("eta", eta), ("margin", margin):
        if values is not None and not (torch.as_tensor(values) >= 0).all():
            raise ValueError(f"{name} must not be negative or NaN; got {values}.")


def _feature_dim(layer: FeatureSelector, X: Tensor) -> int:
    """The layer's `dim` counted from 0, once the layer and X have been checked."""
    if not isinstance(layer, FeatureSelector):
        raise TypeError(f"layer must be a FeatureSelector; got {type(layer).__name__}.")
    if layer.mode == "spread" or not len(layer.indices):
        raise ValueError(
            "The layer has no features to choose from: it is blank, or reduced to take only the "
            "selected columns as its input."
        )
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


def _on_first_rank(work: Callable[[], Any], device: torch.device) -> Any:
    """The result of `work` on `device`, or its error. In a process group, all get rank 0's."""
    if not (dist.is_available() and dist.is_initialized()):
        return work()
    outcome: list[Any] = [None]
    if dist.get_rank() == 0:
        try:
            outcome = [_moved(work(), torch.device("cpu"))]
        except Exception as error:  # the other ranks must not be left waiting
            outcome = [error]
    dist.broadcast_object_list(outcome, src=0)
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return _moved(outcome[0], device)


def _moved(value: Any, device: torch.device) -> Any:
    """A tensor, None, or nested tuples of those, on `device`."""
    if not isinstance(value, tuple):
        return None if value is None else value.to(device)
    parts = [_moved(part, device) for part in value]
    return value._make(parts) if hasattr(value, "_make") else tuple(parts)
