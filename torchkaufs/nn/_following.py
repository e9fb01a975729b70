"""The layer after a `FeatureSelector`, whose weights and optimiser state follow the picks."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

_CONVOLUTIONS = (nn.Conv1d, nn.Conv2d, nn.Conv3d)
_TRANSPOSED = (nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d)
_OPTIMIZERS = (torch.optim.Adam, torch.optim.AdamW, torch.optim.SGD)
_SECOND_MOMENTS = ("exp_avg_sq", "max_exp_avg_sq")
"""A new pick gets the mean of these. With 0, Adam's first steps on it would be far too long."""


class Switch(NamedTuple):
    """How the layer's old output follows from its new one: old ≈ new @ mapping + intercept."""

    mapping: Tensor
    """Shape (k, k)."""
    intercept: Tensor
    """Shape (k,)."""
    old_slots: Tensor
    new_slots: Tensor
    """Shape (k,): where the picks stand among the inputs of the following layer."""
    stays: Tensor
    origins: Tensor
    """Shape (k,): whether each new pick is one of the old ones, and if so, which."""


class Following:
    """A linear layer or a convolution that has been checked, with its optimiser."""

    def __init__(
        self, module: Any, optimizer: Any, width: int, input_dims: int, feature_dim: int
    ) -> None:
        """It must take the `width` features in dimension `feature_dim` of `input_dims`."""
        if not isinstance(module, (nn.Linear, *_CONVOLUTIONS, *_TRANSPOSED)):
            raise TypeError(
                f"following must be an nn.Linear or a convolution; got {type(module).__name__}."
            )
        if not isinstance(module.weight, nn.Parameter) or nn.parameter.is_lazy(module.weight):
            raise TypeError(
                "The weight of following must be a plain parameter, and not lazy or parametrised."
            )
        if getattr(module, "groups", 1) != 1:
            raise ValueError(
                "following has groups, so its channels cannot stand in for each other."
            )
        if optimizer is not None and not isinstance(optimizer, _OPTIMIZERS):
            raise TypeError(
                f"optimizer must be Adam, AdamW or SGD; got {type(optimizer).__name__}. Pass None, "
                "and make a new one after a pick has changed."
            )

        self.module: Any = module
        self.optimizer = optimizer
        self.weight_dim = 0 if isinstance(module, _TRANSPOSED) else 1
        n_inputs = module.weight.shape[self.weight_dim]
        if n_inputs != width:
            raise ValueError(f"following takes {n_inputs} features, but the layer gives {width}.")
        n_spatial = module.weight.ndim - 2
        if feature_dim != input_dims - 1 - n_spatial:
            raise ValueError(
                f"The layer selects along dimension {feature_dim} of X, but a "
                f"{type(module).__name__} takes its features from {input_dims - 1 - n_spatial}."
            )

    @property
    def absorbs_constants(self) -> bool:
        """Whether its bias can make up for a constant that is added to an input.

        It cannot at a border of zeros, nor where a transposed convolution's taps overlap unevenly.
        """
        module = self.module
        if module.bias is None or isinstance(module, _TRANSPOSED):
            return False
        if isinstance(module, nn.Linear) or module.padding_mode != "zeros":
            return True
        if module.padding == "same":
            return max(module.kernel_size) == 1
        return module.padding == "valid" or not any(module.padding)

    def follow(self, switch: Switch) -> None:
        """Change the weights, the bias, their gradient and the optimiser's state, all in place."""
        weight = self.module.weight
        switch = Switch(*(field.to(weight.device) for field in switch))
        dtype = torch.promote_types(weight.dtype, switch.mapping.dtype)
        by_input = weight.movedim(self.weight_dim, -1)  # a view, of shape (outputs, ..., inputs)
        old = by_input[..., switch.old_slots].to(dtype)
        if self.absorbs_constants:
            effects = old @ switch.intercept.to(dtype)  # of each tap on each output
            self.module.bias += effects.reshape(len(effects), -1).sum(dim=1)
        by_input[..., switch.new_slots] = (old @ switch.mapping.T.to(dtype)).to(weight.dtype)

        state = {} if self.optimizer is None else self.optimizer.state.get(weight, {})
        for name, values in (state | {"gradient": weight.grad}).items():
            if isinstance(values, Tensor) and values.shape == weight.shape:
                self._move(values, switch, to_mean=name in _SECOND_MOMENTS)
        torch.clear_autocast_cache()  # it would go on using its casts of the old weights

    def _move(self, values: Tensor, switch: Switch, to_mean: bool) -> None:
        """Move values with the picks that stay. A new pick gets 0, or the mean of the old ones."""
        by_input = values.movedim(self.weight_dim, -1)
        old = by_input[..., switch.old_slots]
        fresh = old.mean(dim=-1, keepdim=True) if to_mean else 0
        by_input[..., switch.new_slots] = torch.where(switch.stays, old[..., switch.origins], fresh)
