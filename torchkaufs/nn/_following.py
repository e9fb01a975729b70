"""The layer after a `FeatureSelector`, whose weights and optimiser state follow the picks."""

from typing import Any

import torch
from torch import Tensor, nn

from ._switching import Switch

_CONVOLUTIONS = (nn.Conv1d, nn.Conv2d, nn.Conv3d)
_TRANSPOSED = (nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d)
_OPTIMIZERS = (torch.optim.Adam, torch.optim.AdamW, torch.optim.SGD)
_SECOND_MOMENTS = ("exp_avg_sq", "max_exp_avg_sq")
"""A new pick gets the mean of these. With 0, Adam's first steps on it would be far too long."""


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
        for name, values in ("weight", module.weight), ("bias", module.bias):
            if values is not None and not _is_plain_parameter(values):
                raise TypeError(
                    f"The {name} of following must be a plain parameter: not lazy, pruned or "
                    "parametrised, and not made under inference_mode."
                )
        if getattr(module, "groups", 1) != 1:
            raise ValueError(
                "following has groups (it is a grouped convolution), so its channels cannot "
                "stand in for each other. Use a convolution with groups=1."
            )
        if optimizer is not None and not isinstance(optimizer, _OPTIMIZERS):
            raise TypeError(
                f"optimizer must be Adam, AdamW or SGD; got {type(optimizer).__name__}. Pass None, "
                "and make a new one after a pick has changed."
            )
        if optimizer is not None and module.weight.requires_grad:
            trained = (each for group in optimizer.param_groups for each in group["params"])
            if not any(each is module.weight for each in trained):
                raise ValueError(
                    "optimizer does not train the weight of following. Pass the optimizer that "
                    "does, or None."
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

    def parameters_after(self, switch: Switch) -> dict[str, Tensor]:
        """The weight, and the bias if it changes, under which the output changes least."""
        weight = self.module.weight.clone()
        dtype = torch.promote_types(weight.dtype, switch.mapping.dtype)
        by_input = weight.movedim(self.weight_dim, -1)  # a view, of shape (outputs, ..., inputs)
        old = by_input[..., switch.old_slots.to(weight.device)].to(dtype)
        new = old @ switch.mapping.T.to(old)
        by_input[..., switch.new_slots.to(weight.device)] = new.to(weight.dtype)
        parameters = {"weight": weight}
        if self.absorbs_constants:
            effects = old @ switch.intercept.to(old)  # of each tap on each output
            bias = self.module.bias + effects.reshape(len(effects), -1).sum(dim=1)
            parameters["bias"] = bias.to(self.module.bias.dtype)

        if not all(values.isfinite().all() for values in parameters.values()):
            raise ValueError(
                f"The new weights would not be finite in {weight.dtype}. If the picks differ much "
                "in scale, let the layer standardise them. The model is unchanged."
            )
        return parameters

    def follow(self, switch: Switch, parameters: dict[str, Tensor]) -> None:
        """Take on these `parameters`, and move the gradient and the optimiser's state, in place."""
        for name, values in parameters.items():
            getattr(self.module, name).copy_(values)
        weight = self.module.weight
        state = {} if self.optimizer is None else self.optimizer.state.get(weight, {})
        for name, values in (state | {"gradient": weight.grad}).items():
            if isinstance(values, Tensor) and values.shape == weight.shape:
                self._move(values, switch, is_squared=name in _SECOND_MOMENTS)
        torch.clear_autocast_cache()  # it would go on using its casts of the old weights

    def _move(self, values: Tensor, switch: Switch, is_squared: bool) -> None:
        """Move gradients, or their squares, with the picks that stay.

        A weight's gradient is in proportion to its input, so it follows a pick's new scale. A new
        pick gets 0, or the mean of the squares.
        """
        device = values.device
        factors = 1 / switch.mapping.gather(1, switch.origins[:, None])[:, 0].to(device)
        by_input = values.movedim(self.weight_dim, -1)
        old = by_input[..., switch.old_slots.to(device)]
        moved = old[..., switch.origins.to(device)] * (factors.square() if is_squared else factors)
        fresh = old.mean(dim=-1, keepdim=True) if is_squared else 0
        new = torch.where(switch.stays.to(device), moved, fresh)
        by_input[..., switch.new_slots.to(device)] = new.to(values.dtype)


def _is_plain_parameter(values: Tensor) -> bool:
    if not isinstance(values, nn.Parameter) or nn.parameter.is_lazy(values):
        return False
    return not values.is_inference()
