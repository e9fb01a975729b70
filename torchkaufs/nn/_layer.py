"""`FeatureSelector`: a check and a gather."""

import os
from collections.abc import Sequence
from copy import deepcopy
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from .._core.checks import check_choice, check_integer, is_integer
from .._core.selection import Selection
from .._core.tensors import to_numpy
from ._operations import as_it_is, filled, gathered, spread, standardized
from ._state import SelectionState

for _step in (as_it_is, filled, gathered, spread, standardized):
    torch.fx.wrap(_step)  # it looks at its input, so a trace can only record the call

_MISSING_CODE = -1
"""What fills a categorical column. It is pandas' code for a missing cell, and no level's."""


class FeatureSelector(SelectionState):
    """Keep the chosen entries of one dimension, by default the last. It has nothing to train.

    Any `FeatureSelector`, even a blank `FeatureSelector()`, can load the `state_dict` of any other.
    Weight averaging, `half()` and `to_empty()` leave its selection and statistics as they are.

    Parameters
    ----------
    indices : sequence of int
        The features to keep. They come out in ascending order, as from `transform`.
    n_features : int
        The size of the input's dimension `dim`.
    mode : {"gather", "mask"}
        "gather" returns only the kept columns. "mask" returns all columns, with the others set to
        zero.
    mean, scale : sequences of float, optional
        One value for each of `indices`. The kept columns become (x − mean) / scale.
    dim : int
        The dimension that holds the features. Use 1 for the bands or channels of an (N, C, H, W)
        tensor.
    fill : bool or sequence of float
        The value that replaces NaN in each of `indices`, before any standardising. True uses the
        values of `mean`.
    names : sequence of str, optional
        One for each of `indices`.

    Attributes
    ----------
    indices : Tensor
        The kept features, in ascending order. This is a copy, so call `set_indices` to change them.
    names : list of str or None
        The names of the kept features, in the same order. They are not part of the `state_dict`.
    in_features, out_features : int
        The size of dimension `dim` in the input and in the output, as on `nn.Linear`.

    Examples
    --------
    >>> x = torch.tensor([[1.0, 2.0, 3.0]])
    >>> FeatureSelector([2, 0], 3)(x)
    tensor([[1., 3.]])
    >>> FeatureSelector([2, 0], 3, mode="mask")(x)
    tensor([[1., 0., 3.]])
    """

    def __init__(
        self,
        indices: Sequence[int] | np.ndarray | Tensor = (),
        n_features: int = 0,
        *,
        mode: str = "gather",
        mean: Any = None,
        scale: Any = None,
        dim: int = -1,
        fill: Any = False,
        names: Sequence[str] | None = None,
    ) -> None:
        check_choice("mode", mode, ["gather", "mask"])
        check_integer("n_features", n_features, 0)
        if not is_integer(dim):
            raise ValueError(f"dim must be an integer; got {dim!r}.")
        kept = _Kept.checked(indices, n_features, mean, scale, fill, names)
        super().__init__(
            kept.indices, kept.mean, kept.scale, kept.fill, int(n_features), mode, int(dim)
        )
        self.names = kept.names

    def set_indices(
        self,
        indices: Sequence[int] | np.ndarray | Tensor,
        *,
        mean: Any = None,
        scale: Any = None,
        fill: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        """Change which features the layer keeps.

        If their number stays the same, a compiled model is not compiled again.

        A feature that stays keeps its statistics, unless new ones are given. A new feature needs
        them if the layer standardises or fills. The next layer's weights still belong to the old
        features, in their order: `torchkaufs.nn.reselect` changes both together.

        Parameters
        ----------
        indices : sequence of int
        mean, scale, fill, names : sequences, optional
            As in `FeatureSelector`. If any feature is new and no names are given, the layer is left
            without names.

        Examples
        --------
        >>> layer = FeatureSelector([0, 1], 3)
        >>> layer.set_indices([2, 0])
        >>> layer(torch.tensor([[1.0, 2.0, 3.0]]))
        tensor([[1., 3.]])
        """
        chosen = _checked_indices(indices, self.n_features)
        present = to_numpy(self._plain_indices())
        all_stay = bool(np.isin(chosen, present).all())
        slots = present.searchsorted(chosen)

        def carried(values: Any, needed: str) -> np.ndarray:
            if not all_stay:
                raise ValueError(f"This layer needs {needed} for its new features. Pass them too.")
            return to_numpy(values)[slots]

        if self._standardizes and mean is None and scale is None:
            mean = carried(self.mean, "mean and scale")
            scale = carried(self.scale, "mean and scale")
        if fill is None:
            fill = carried(self.fill, "values of fill") if self._fills else False
        if names is None and self.names is not None and all_stay:
            names = [self.names[slot] for slot in slots]
        kept = _Kept.checked(chosen, self.n_features, mean, scale, fill, names)
        self._replace(kept.indices, kept.mean, kept.scale, kept.fill)
        self.names = kept.names

    def __setattr__(self, name: str, value: Any) -> None:
        # torch's own tools assign the buffer of digits, which has two dimensions.
        if name == "indices" and getattr(value, "ndim", 1) != 2:
            self.set_indices(value)
        else:
            super().__setattr__(name, value)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        mode: str = "gather",
        standardize: bool = False,
        dim: int = -1,
        fill: bool = False,
    ) -> Self:
        """Build a layer that keeps the features of a fitted selector.

        `standardize` applies the training mean and scale, and `fill` replaces NaN with that mean.
        The codes of a categorical column pass through unscaled, and its NaN is filled with −1.

        Parameters
        ----------
        estimator : a fitted selector of this package
        mode : {"gather", "mask"}
            As in `FeatureSelector`.
        standardize : bool
            Whether to apply the training mean and scale.
        dim : int
            The dimension of the input that holds the features.
        fill : bool
            Whether to replace NaN with the training mean.

        Returns
        -------
        FeatureSelector
        """
        return cls._from_selection(
            Selection.from_estimator(estimator), standardize, fill, mode=mode, dim=dim
        )

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        mode: str = "gather",
        standardize: bool = False,
        dim: int = -1,
        fill: bool = False,
    ) -> Self:
        """Build a layer from the file that a selector's `save` wrote.

        Parameters
        ----------
        path : str or path
        mode : {"gather", "mask"}
            As in `FeatureSelector`.
        standardize : bool
            Whether to apply the training mean and scale.
        dim : int
            The dimension of the input that holds the features.
        fill : bool
            Whether to replace NaN with the training mean.

        Returns
        -------
        FeatureSelector
        """
        return cls._from_selection(Selection.load(path), standardize, fill, mode=mode, dim=dim)

    @classmethod
    def _from_selection(
        cls, chosen: Selection, standardize: bool, fill: bool, **layout: Any
    ) -> Self:
        fill_values = np.where(chosen.categorical or False, _MISSING_CODE, chosen.mean)
        return cls(
            chosen.indices,
            chosen.n_features,
            names=chosen.names,
            mean=chosen.mean if standardize else None,
            scale=chosen.scale if standardize else None,
            fill=fill_values if fill else False,
            **layout,
        )

    @property
    def in_features(self) -> int:
        return self.indices.shape[0] if self.mode == "spread" else self.n_features

    @property
    def out_features(self) -> int:
        return self.indices.shape[0] if self.mode == "gather" else self.n_features

    def reduced(self) -> Self:
        """Return a layer with the same output, for input that has only the kept columns.

        Those columns must come in ascending order.

        Returns
        -------
        FeatureSelector
        """
        layer, k = deepcopy(self), len(self.indices)
        if self.mode == "gather":
            layer.n_features = k
            layer.load_state_dict(layer.state_dict() | {"indices": torch.arange(k, device="cpu")})
            layer.names = deepcopy(self.names)
        else:
            layer.mode = "spread"
        return layer

    def forward(self, x: Tensor) -> Tensor:
        indices = self.indices if torch.jit.is_scripting() else self._plain_indices()
        if self.mode == "spread":
            kept = as_it_is(x, indices, self.dim)
        else:
            kept = gathered(x, indices, self.dim, self.n_features)
        if self._fills:
            kept = filled(kept, self.fill, self.dim)
        if self._standardizes:
            kept = standardized(kept, self.mean, self.scale, self.dim, self._float32_will_do)
        if self.mode != "gather":
            kept = spread(kept, indices, self.dim, self.n_features)
        return kept

    def extra_repr(self) -> str:
        options = f", dim={self.dim}" * (self.dim != -1) + ", fill=True" * self._fills
        return f"{len(self.indices)} of {self.n_features}, mode={self.mode!r}{options}"


class _Kept(NamedTuple):
    """The kept features in ascending order, with what the layer knows of each."""

    indices: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    """Both are empty if the layer does not standardise."""
    fill: np.ndarray | None
    names: list[str] | None

    @classmethod
    def checked(
        cls, indices: Any, n_features: int, mean: Any, scale: Any, fill: Any, names: Any
    ) -> "_Kept":
        chosen = _checked_indices(indices, n_features)
        if (mean is None) != (scale is None):
            raise ValueError("mean and scale must be given together.")
        if fill is True and mean is None:
            raise ValueError(
                "fill=True needs mean. Or give fill one value for each of the indices."
            )
        if names is not None and len(names) != len(chosen):
            raise ValueError("names must hold one name for each of the indices.")
        if isinstance(fill, bool):
            fill = mean if fill else None

        order = np.argsort(chosen)
        kept = cls(
            indices=chosen[order],
            fill=None if fill is None else _per_feature("fill", fill, order),
            mean=_per_feature("mean", mean, order),
            scale=_per_feature("scale", scale, order),
            names=None if names is None else np.array(names, str)[order].tolist(),
        )
        if (kept.scale <= 0).any():
            raise ValueError("scale must be positive.")
        return kept


def _checked_indices(indices: Any, n_features: int) -> np.ndarray:
    chosen = to_numpy(indices)
    are_integers = chosen.ndim == 1 and (chosen.size == 0 or chosen.dtype.kind in "iu")
    if not are_integers or not all(0 <= j < n_features for j in chosen):
        raise ValueError(f"indices must be integers from 0 to n_features - 1 ({n_features=}).")
    if len(set(chosen)) < len(chosen):
        raise ValueError("indices must be distinct.")
    return chosen


def _per_feature(name: str, values: Any, order: np.ndarray) -> np.ndarray:
    """`values` in ascending order of their features; empty if there are none."""
    if values is None:
        return np.empty(0, np.float32)
    column = np.array(to_numpy(values), dtype=np.float64)
    if column.shape != order.shape or not np.isfinite(column).all():
        raise ValueError(f"{name} must hold one finite number for each of the indices.")
    return column[order]
