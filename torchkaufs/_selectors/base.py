"""What every selector shares: input handling, the read-out and scikit-learn's interface."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from .._core.checks import resolve_count, resolve_seed
from .._core.devices import device_limits
from .._core.memory import explaining_shortage
from .._core.precision import plain_arithmetic
from .._core.progress import verbosity
from .._core.selection import Selection
from .._core.shards import ONE_PROCESS, Shards
from .._core.status import Status
from .._core.tensors import to_numpy
from .._input.data import Data
from .._input.loading import load
from .._input.opening import resolve_dtype
from .._input.sampling import Draw
from .reconstruction import spread_out
from .transforming import take_columns


class Choice(NamedTuple):
    """What a subclass of `BaseSelector` finds."""

    selected: Tensor
    """The global indices of the features, best first."""
    scores: Tensor
    """One for each local feature."""
    attributes: dict[str, Any]
    """Any further fitted attributes. One that is None is removed."""


class BaseSelector(SelectorMixin, BaseEstimator):
    """An unsupervised selector. A subclass chooses the features; this class does the rest.

    Attributes
    ----------
    selected_ : ndarray of shape (k,)
        Distinct feature indices, best first.
    scores_ : ndarray of shape (d,)
        Higher is better.
    mean_, scale_ : ndarrays of shape (d,)
        The training mean and standard deviation. A constant feature has scale 1.
    """

    n_features_to_select: int | float
    device: Any
    dtype: Any
    _default_dtype = torch.float32

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose features of `X`, which is left unchanged. `y` is ignored.

        Parameters
        ----------
        X : of shape (n, d)
            An array, tensor, DataFrame, sparse matrix, memory map, AnnData, Dataset or DataLoader.
        y : ignored

        Returns
        -------
        self
        """
        with explaining_shortage():
            return self._fit(self._load(X))

    def transform(self, X: Any) -> Any:
        """The selected columns in their original order: `X[:, get_support()]`.

        A tensor, a Dataset or a DataLoader gives a tensor on the same device, an AnnData gives a
        matrix, and sparse input stays sparse. A categorical column comes back as it came, so a
        table with text among the picks gives an array of objects, unless `set_output` asks for a
        DataFrame.

        Parameters
        ----------
        X : of shape (n, d), in any form that `fit` takes

        Returns
        -------
        of shape (n, k)
        """
        check_is_fitted(self)
        output = self._output()
        reduced = take_columns(self, X, output)
        if output != "default" and isinstance(reduced, Tensor):
            return to_numpy(reduced.to_dense())  # scikit-learn builds a DataFrame through NumPy
        return reduced

    def inverse_transform(self, X: Any) -> Any:
        """What `transform` returned, with zeros for the other columns.

        A tensor on another device than the CPU gives a tensor there.

        Parameters
        ----------
        X : of shape (n, k)

        Returns
        -------
        of shape (n, d)
        """
        if not isinstance(X, Tensor) or (X.device.type == "cpu" and not X.requires_grad):
            return super().inverse_transform(X)
        check_is_fitted(self)
        return spread_out(X, self.selected_, self.n_features_in_)

    def save(self, path: Any) -> None:
        """Write the selection as JSON, for `FeatureSelector.load`.

        Parameters
        ----------
        path : str or path
        """
        Selection.from_estimator(self).save(path)

    @abstractmethod
    def _choose(self, data: Data, k: int, shared: Any) -> Choice:
        """Choose `k` features, without changing the selector. `shared` is from `_shared_work`."""

    def _check_parameters(self) -> None:
        """Raise `ValueError` for a parameter out of range."""

    def _shared_work(self, data: Data) -> Any:
        """An object that keeps what several fits on this data have in common, if there is any."""
        return None

    @contextmanager
    def _working(self) -> Iterator[None]:
        with plain_arithmetic(), verbosity(getattr(self, "verbose", False)):
            yield

    def _load(
        self,
        X: Any,
        y: Any = None,
        confounders: Any = None,
        shards: Shards = ONE_PROCESS,
        draw: Draw | None = None,
        sample_weight: Any = None,
    ) -> Data:
        """Check the parameters and the data. A `draw` takes the place of `random_state`."""
        with shards.together():
            self._check_parameters()
            seed = resolve_seed(getattr(self, "random_state", 0))
        seed = shards.agree(seed) if draw is None else draw.seed
        with shards.together():
            options = self._loading_options(seed, draw, confounders)
        with self._working():
            return load(X, shards=shards, seed=seed, y=y, sample_weight=sample_weight, **options)

    def _loading_options(self, seed: int, draw: Draw | None, confounders: Any) -> dict[str, Any]:
        """The arguments of `load` that depend on the selector."""
        if confounders is not None:
            raise ValueError(f"{type(self).__name__} takes no confounders; KAUFS and MKAUFS do.")
        dtype = resolve_dtype(self.dtype, self._default_dtype)
        return {"draw": draw or Draw(seed), "dtype": dtype, "device": self.device}

    def _fit(self, data: Data, shared: Any = None) -> Self:
        k = self._count(data)
        with self._working(), device_limits(data.device):
            choice = self._choose(data, k, shared or self._shared_work(data))
        moments = data.sample.scan.moments
        attributes = choice.attributes | {
            "selected_": to_numpy(choice.selected),
            "scores_": to_numpy(choice.scores),
            "mean_": to_numpy(moments.mean.nan_to_num(0, 0, 0)),
            "scale_": to_numpy(torch.where(moments.deviation > 0, moments.deviation, 1.0)),
            "n_features_in_": len(moments.mean),
            "feature_names_in_": None if data.names is None else np.array(data.names, dtype=object),
            "_excluded": np.flatnonzero(data.host_status.numpy() == Status.EXCLUDED),
        }
        # Nothing has changed until here, so a refit that raises leaves the last fit whole.
        for name, value in attributes.items():
            if value is None:
                self.__dict__.pop(name, None)
            else:
                setattr(self, name, value)
        return self

    def _count(self, data: Data) -> int:
        """k, checked against the features on offer."""
        counts, noun = data.choices, "groups" if data.groups else "features"
        k = resolve_count(self.n_features_to_select, counts.total(), noun)
        kept, allowed = counts[Status.KEPT], counts.total() - counts[Status.EXCLUDED]
        if not kept <= k <= allowed:
            raise ValueError(
                f"n_features_to_select must be from {max(kept, 1)} to {allowed}, since keep holds "
                f"{kept} {noun} and exclude leaves {allowed}; got {k}."
            )
        if data.costs and data.costs.budget < math.inf:
            return min(k, data.costs.most)
        shortfall = k - kept - counts[Status.ELIGIBLE]
        if shortfall > 0:
            warnings.warn(
                f"Too few {noun} vary: {shortfall} of the {k} selected are constant. "
                "Lower n_features_to_select.",
                stacklevel=4,
            )
        return k

    def _output(self) -> str:
        """What `set_output` asks for: "default", "pandas" or "polars"."""
        own = getattr(self, "_sklearn_output_config", {})
        return own.get("transform", get_config()["transform_output"])

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        mask = np.zeros(self.n_features_in_, dtype=bool)
        mask[self.selected_] = True
        return mask

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "selected_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def check_selector(selector: Any) -> None:
    if not isinstance(selector, BaseSelector):
        raise TypeError(f"Expected a torchkaufs selector; got {type(selector).__name__}.")
