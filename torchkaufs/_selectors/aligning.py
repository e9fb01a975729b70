"""What KAUFS and MKAUFS share: their parameters and attributes. An `Alignment` does the work."""

import warnings
from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.checks import check_choice, check_integer, check_number
from .._core.devices import device_limits
from .._core.memory import explaining_shortage
from .._core.status import Status
from .._core.tensors import to_numpy
from .._core.wording import listed, warn
from .._fitting.alignment import Alignment, Fit
from .._fitting.decoder import local_picks
from .._fitting.settings import Settings
from .._input.data import Data
from .._input.known.leakage import report_leak
from .._input.known.target_columns import KINDS
from .._input.opening import resolve_dtype
from .._input.sampling import Draw
from .._paper.normalized import Normalized
from .._paper.unnormalized import Unnormalized
from .._projected.fit.alignment import Projected
from ..kernels import Diffusion, Kernel
from ..kernels._custom import Precomputed
from .base import BaseSelector, Choice
from .reconstruction import reconstruct
from .transforming import check_columns

ALIGNMENTS: dict[str, type[Alignment]] = {
    "projected": Projected,
    "normalized": Normalized,
    "unnormalized": Unnormalized,
}
_SUMMARY = ("W_", "H_", "_decoder", "alignment_")
"""The attributes that hold the fields of a `Summary`."""
_UNUSED_WITH_COSTS = {"alpha": 1.0, "gamma": 1.0, "max_iter": 300}
"""With their defaults."""
_LEAK_CHECKED = 16
"""A column that nearly is y is among so many of the first picks."""


class AlignmentSelector(BaseSelector):
    alignment: str
    alpha: float
    beta: float
    init: Any
    max_iter: int
    tol: float
    max_samples: Any
    keep: Any
    exclude: Any
    compile: bool
    random_state: Any
    verbose: bool

    # Selectors that were pickled before these parameters existed get them from here.
    nan_policy: str = "raise"
    feature_groups: Any = None
    supervised: bool | str = False
    feature_costs: Any = None
    budget: float | None = None
    warm_start: bool = False
    categorical_features: Any = None

    _is_multiple = False
    __metadata_request__fit: ClassVar = {"confounders": True}

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, confounders: Any = None
    ) -> Self:
        """Choose features of `X`, which is left unchanged.

        Parameters
        ----------
        X : of shape (n, d)
            An array, tensor, DataFrame, sparse matrix, memory map, AnnData, Dataset or DataLoader.
        y : of shape (n,) or (n, m), optional
            The target, which is ignored unless `supervised` is set. It can hold classes, numbers, a
            frame of both, or a matrix such as a network's embeddings. NaN or None marks an unknown
            value. A Dataset or DataLoader of (x, y) pairs supplies its own target. Text,
            categories, booleans and up to 20 distinct integers are read as classes, and so are
            floats that are class codes. Other floats, decimals, dates and any matrix of floats are
            read as numbers. Set `supervised` to "classes" or "numbers" to decide this yourself. A
            record array of event and time, as scikit-survival uses, is read as a survival target.
            So are two such columns under `supervised="survival"`.
        sample_weight : of shape (n,), optional
            How much each row counts in the selection. A row of weight 0 is left out, also from
            `mean_` and `scale_`. The normalized and unnormalized alignments take only whole
            numbers, and repeat each row that many times.
        confounders : labels or numbers of shape (n,), or a frame or matrix of them, optional
            Variables, such as batch or age, whose effect the selection should ignore. Text,
            categories and booleans are read as labels. So are whole numbers with at most n / 10
            distinct values, and integers without gaps between their values.

        Returns
        -------
        self
        """
        with explaining_shortage():
            return self._fit(self._load(X, y, confounders, sample_weight=sample_weight))

    def reconstruct(self, X: Any) -> Any:
        """Estimate all d columns, in their own units, from the k that `transform` returned.

        The estimate is a ridge regression on the training rows, and the selected columns come back
        as they are. A tensor gives a tensor on the same device, and a DataFrame a DataFrame. The
        result is dense.

        Parameters
        ----------
        X : of shape (n, k)

        Returns
        -------
        of shape (n, d)

        Examples
        --------
        >>> from sklearn.datasets import load_wine
        >>> from torchkaufs import KAUFS
        >>> X = load_wine().data
        >>> selector = KAUFS(4, kernel="linear").fit(X)
        >>> selector.reconstruct(selector.transform(X)).shape
        (178, 13)
        """
        check_is_fitted(self)
        if hasattr(self, "is_categorical_"):
            raise ValueError(
                "reconstruct is a regression on numbers, and cannot take categorical_features. "
                "Fit on the numeric columns alone to use it."
            )
        if not hasattr(self, "_decoder"):
            raise ValueError(
                "This selector was saved by a release that kept no decoder. Fit it again to use "
                "reconstruct."
            )
        names = getattr(self, "feature_names_in_", None)
        return reconstruct(X, self.selected_, self._decoder, self.mean_, self.scale_, names)

    @abstractmethod
    def _kernels(self) -> list[Kernel]:
        """The kernels that the parameters name."""

    @property
    def _alignment(self) -> type[Alignment]:
        check_choice("alignment", self.alignment, list(ALIGNMENTS))
        return ALIGNMENTS[self.alignment]

    @property
    def _init(self) -> Any:
        return self._alignment.default_init if self.init is None else self.init

    @property
    def _settings(self) -> Settings:
        gamma = getattr(self, "gamma", 1.0)
        return Settings(self.alpha, self.beta, gamma, self.max_iter, self.tol, self.compile)

    def _check_parameters(self) -> None:
        for name in ("alpha", "beta", "tol"):
            check_number(name, getattr(self, name))
        check_choice("nan_policy", self.nan_policy, ["raise", "omit"])
        check_integer("max_iter", self.max_iter, 0)
        if self.max_samples not in ("auto", None):
            check_integer("max_samples", self.max_samples, 2)
        if not isinstance(self.supervised, bool | np.bool_) and str(self.supervised) not in (
            *KINDS,
            "survival",
        ):
            raise ValueError(
                "supervised must be True or False, 'classes', 'numbers' or 'survival'; "
                f"got {self.supervised!r}."
            )
        if not isinstance(self.warm_start, bool | np.bool_):
            raise ValueError(f"warm_start must be True or False; got {self.warm_start!r}.")
        if self.budget is not None:
            check_number("budget", self.budget, positive=True)
            if self.feature_costs is None:
                raise ValueError("budget needs feature_costs.")
        is_pair = isinstance(self.init, list | tuple) and len(self.init) == 2
        if not is_pair and not (isinstance(self._init, str) and self._init in ("greedy", "random")):
            raise ValueError(
                f"init must be 'greedy', 'random' or a pair (W, H); got {self.init!r}."
            )

    def _loading_options(self, seed: int, draw: Draw | None, confounders: Any) -> dict[str, Any]:
        alignment = self._alignment
        kernels = self._kernels()
        asked = {
            "nan_policy='omit'": self.nan_policy == "omit",
            "categorical_features": self.categorical_features is not None,
            "feature_groups": self.feature_groups is not None,
            "confounders": confounders is not None,
            "supervised=True": self.supervised,
            "feature_costs": self.feature_costs is not None,
            "warm_start=True": self.warm_start,
        }
        for what, is_asked in asked.items():
            if is_asked and not alignment.takes_any_data:
                raise ValueError(
                    f"alignment={self.alignment!r} does not support {what}. "
                    "Use alignment='projected'."
                )

        if draw is None:
            # Without a seed, the default draws the sample of `functional.select`.
            is_fixed = alignment.takes_any_data and self.random_state is None
            draw = Draw(0 if is_fixed else seed)
        limit = alignment.auto_samples(kernels) if self.max_samples == "auto" else self.max_samples
        dtype = resolve_dtype(self.dtype, alignment.default_dtype)
        are_diffusions = all(isinstance(kernel, Diffusion) for kernel in kernels)
        return {
            "draw": replace(draw, limit=limit, by_weight=alignment.takes_any_data),
            "dtype": dtype,
            "device": self.device,
            "supervised": self.supervised,
            "confounders": confounders,
            "keep": self.keep,
            "exclude": self.exclude,
            "categorical_features": self.categorical_features,
            "feature_groups": self.feature_groups,
            "feature_costs": self.feature_costs,
            "budget": self.budget,
            "omit_nan": self.nan_policy == "omit",
            "check_size": partial(alignment.check_size, kernels, dtype),
            "has_kernel_matrix": any(isinstance(kernel, Precomputed) for kernel in kernels),
            "likes_sparse": alignment.takes_any_data and are_diffusions,
        }

    def _shared_work(self, data: Data) -> Alignment:
        return self._alignment(data, self._kernels(), self._is_multiple)

    def _choose(self, data: Data, k: int, shared: Alignment) -> Choice:
        settings = replace(self._settings, previous=self._previous_picks(data))
        fit = shared.solve(k, self._init, settings)
        selected = to_numpy(fit.selected)
        _warn_if_unfinished(fit, self.max_iter)
        if data.costs and data.costs.differ:
            self._warn_of_unused_parameters()
        if data.target is not None:
            _, first_columns = local_picks(data, selected[:_LEAK_CHECKED])
            categorical = data.levels.columns if data.levels else ()
            report_leak(data.sample.X, first_columns, data.target, data.names, categorical)

        attributes = self._attributes_of(fit) | {
            "_n_kept": data.choices[Status.KEPT],
            "selected_groups_": data.groups.chosen(selected) if data.groups else None,
            "_group_ends": data.groups.ends(selected) if data.groups else None,
            "is_categorical_": data.levels.is_categorical.numpy() if data.levels else None,
            "target_kind_": None if data.target is None else data.target.kind,
        }
        return Choice(fit.selected, fit.scores, attributes)

    def _previous_picks(self, data: Data) -> np.ndarray | None:
        """Those of the last fit, for a warm start. They must mean the same columns now."""
        if not self.warm_start or not hasattr(self, "selected_"):
            return None
        try:
            check_columns(self, data.names, data.n_features, warn=False)
        except ValueError as error:
            raise ValueError(
                f"warm_start=True needs the columns of the last fit. {error}"
            ) from None
        return self.selected_

    def _warn_of_unused_parameters(self) -> None:
        names = [
            name
            for name, default in _UNUSED_WITH_COSTS.items()
            if getattr(self, name, default) != default
        ]
        if str(self._init) != "greedy":
            names.append("init")
        if names:
            warn(
                "With unequal costs, the features are picked one at a time by their gain for "
                f"their cost, which ignores {listed(names)}."
            )

    def _attributes_of(self, fit: Fit) -> dict[str, Any]:
        if callable(fit.summary):
            summary = dict.fromkeys(_SUMMARY) | {"_summarize": fit.summary}
        else:
            summary = dict(zip(_SUMMARY, fit.summary, strict=True)) | {"_summarize": None}
        return summary | {
            "n_iter_": len(fit.history),
            "stop_reason_": fit.stop_reason,
            "objective_history_": np.array(fit.history),
            "_eta": fit.eta,
        }

    def __getattr__(self, name: str) -> Any:
        """After a large k, the attributes of the summary are computed when one is first read."""
        if name not in _SUMMARY or "_summarize" not in vars(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self.__dict__.update(zip(_SUMMARY, self._summarize(), strict=True))
        del self._summarize
        return vars(self)[name]

    def __getstate__(self) -> Any:
        hasattr(self, "H_")  # so that no pickle holds rows of X
        return super().__getstate__()

    def _curve(self, X: Any, y: Any, confounders: Any) -> np.ndarray:
        data = self._load(X, y, confounders)
        k = self._count(data)
        with self._working(), device_limits(data.device):
            return to_numpy(self._shared_work(data).curve(k, self._init, self._settings))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.target_tags.required = bool(self.supervised)
        return tags


def _warn_if_unfinished(fit: Fit, max_iter: int) -> None:
    n_iter = len(fit.history)
    if fit.stop_reason == "overflow":
        message = (
            f"Stopped after {n_iter} iterations, because the next would overflow: the "
            "unnormalized objective has no minimum. Use the default alignment or "
            "alignment='normalized', whose objectives are bounded."
        )
    elif fit.stop_reason == "max_iter" and n_iter:
        message = f"Did not converge in max_iter={max_iter} iterations. Raise max_iter or tol."
    else:
        return
    warnings.warn(message, ConvergenceWarning, stacklevel=5)
