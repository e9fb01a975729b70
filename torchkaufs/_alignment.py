"""What KAUFS and MKAUFS share: their defaults, and the way from checked data to a solver."""

import warnings
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from ._base import BaseSelector
from ._core.checks import check_choice, check_integer, check_number
from ._core.features import DenseFeatures
from ._core.memory import require_memory
from ._core.tensors import copy_to_tensor, to_numpy
from ._input.data import Data, Request, resolve_dtype
from ._input.sampling import Draw
from .kernels import Diffusion, Kernel
from .kernels._bank import Bank, build, discount_chance, unit_diagonal, unit_norm
from .kernels._base import Samples
from .solvers import _normalized, _unnormalized, alignment
from .solvers._greedy import relevance
from .solvers._loop import Settings, Solution, on_device
from .solvers._starts import Start, constrain, greedy_start, random_start

_AUTO_SAMPLES = 4096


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
    verbose: bool

    _unit_diagonal = False
    """Whether the paper scales each centred kernel to a unit diagonal."""

    @abstractmethod
    def _kernels(self) -> list[Kernel]:
        """The kernels that the parameters name."""

    @property
    def _is_normalized(self) -> bool:
        return self.alignment == "normalized"

    @property
    def _init(self) -> Any:
        if self.init is None:
            return "greedy" if self._is_normalized else "random"
        return self.init

    def _check_parameters(self) -> None:
        check_choice("alignment", self.alignment, ["normalized", "unnormalized"])
        for name in ("alpha", "beta", "tol"):
            check_number(name, getattr(self, name))
        check_integer("max_iter", self.max_iter, 0)
        if self.max_samples not in ("auto", None):
            check_integer("max_samples", self.max_samples, 2)
        is_pair = isinstance(self.init, list | tuple) and len(self.init) == 2
        if not is_pair and not (isinstance(self._init, str) and self._init in ("greedy", "random")):
            raise ValueError(
                f"init must be 'greedy', 'random' or a pair (W, H); got {self.init!r}."
            )

    def _request(self, draw: Draw) -> Request:
        kernels = self._kernels()
        dtype = resolve_dtype(self.dtype, torch.float32 if self._is_normalized else torch.float64)
        limit = self.max_samples
        if limit == "auto":
            on_graphs = all(isinstance(kernel, Diffusion) for kernel in kernels)
            limit = _AUTO_SAMPLES if self._is_normalized and on_graphs else None

        def check_size(n: int, device: torch.device) -> None:
            require_memory(
                (len(kernels) + 5) * n * n * dtype.itemsize,
                device,
                f"Dense {n:,} × {n:,} kernel matrices",
                f"Pass max_samples={_AUTO_SAMPLES} to fit on a sample of the rows.",
            )

        draw = replace(draw, limit=limit)
        return Request(self.device, dtype, draw, self.keep, self.exclude, check_size)

    def _bank(self, data: Data) -> Bank:
        if data.kernels is None:
            X = data.standardized if self._is_normalized else data.raw
            rows = None if data.sample.rows is None else torch.from_numpy(data.sample.rows)
            samples, kernels = Samples(X, rows, data.sample.moments.count), self._kernels()
            if self._is_normalized:
                data.kernels = build(kernels, samples, unit_norm)
                discount_chance(data.kernels, kernels)
            else:
                data.kernels = build(
                    kernels, samples, unit_diagonal if self._unit_diagonal else None
                )
        return data.kernels

    def _relevance(self, data: Data) -> Tensor:
        K = self._bank(data).target()
        return relevance(data.standardized, K if self._is_normalized else unit_norm(K))

    def _score(self, data: Data, k: int) -> Tensor:
        self._check_factor_size(data, k)
        Z, bank, own = data.standardized, self._bank(data), self._relevance(data)
        start = self._start(data, own, k)
        solution = self._solve(data, bank, start)
        self._warn_if_unfinished(solution)
        W, H = solution.W, solution.H
        if start.columns is not None:
            W = W.new_zeros(Z.shape[1], k).index_copy_(0, start.columns, W)
            H = H.new_zeros(k, Z.shape[1]).index_copy_(1, start.columns, H)
        self.W_, self.H_ = to_numpy(W), to_numpy(H)
        self.n_iter_, self.stop_reason_ = len(solution.history), solution.stop_reason
        self.objective_history_ = np.array(solution.history)
        self._eta = np.zeros(len(self._kernels()))
        self._eta[bank.positions] = solution.eta
        norms = W.norm(dim=1).double()
        # Rows that the updates emptied are all but tied; their own alignment orders them.
        return norms + 1e-9 * own if self._is_normalized else norms

    def _check_factor_size(self, data: Data, k: int) -> None:
        d = len(data.tiers)
        copies = 3 if self._is_normalized and self._init == "greedy" else 10
        with data.shards.together():
            require_memory(
                copies * d * k * data.dtype.itemsize,
                data.device,
                f"The {d:,} × {k:,} factors W and H",
                "Lower n_features_to_select.",
            )

    def _start(self, data: Data, own: Tensor, k: int) -> Start:
        Z = data.standardized
        if self._init == "greedy":
            return greedy_start(Z, own, data.tiers, k, data.n_features)
        if self._init == "random":
            return constrain(random_start(Z, k, data.seed), data.tiers, data.shards)
        W = _checked_factor("W", self.init[0], (Z.shape[1], k), 0).to(own)
        H = _checked_factor("H", self.init[1], (k, Z.shape[1]), 1).to(own)
        return constrain(Start(W, H), data.tiers, data.shards)

    def _solve(self, data: Data, bank: Bank, start: Start) -> Solution:
        K, gamma = bank.targets, getattr(self, "gamma", 1.0)
        settings = Settings(
            self.alpha, self.beta, gamma, self.max_iter, self.tol, self.compile, self.verbose
        )
        source = data.standardized if self._is_normalized else data.raw
        if start.columns is not None:
            source = DenseFeatures(source.read(start.columns))
        if not self._is_normalized:
            return _unnormalized.solve(source.dense(), K, start.W, start.H, settings)
        X = source.values if isinstance(source, DenseFeatures) else source
        schedule = _normalized.FROM_SCRATCH if start.columns is None else _normalized.FROM_GREEDY
        solution = _normalized.solve(X, K, start.W, start.H, settings, schedule, data.shards)
        if not solution.history:
            return solution
        # The objective ignores the lengths of W's columns, so they can carry the order of merit.
        Y = data.shards.sum(X @ solution.W)
        worth = _normalized.column_worth(Y, bank.target(on_device(solution.eta, K)))
        return replace(solution, W=solution.W * (1 + worth))

    def _warn_if_unfinished(self, solution: Solution) -> None:
        n_iter = len(solution.history)
        if solution.stop_reason == "overflow" and self._is_normalized:
            raise ValueError("The updates are not finite. Check the size of alpha, beta and init.")
        if solution.stop_reason == "overflow":
            message = (
                f"Stopped after {n_iter} iterations, because the next would overflow: the "
                "unnormalized objective has no minimum. alignment='normalized' is bounded."
            )
        elif solution.stop_reason == "max_iter" and n_iter:
            message = f"Did not converge in max_iter={n_iter} iterations. Raise max_iter or tol."
        else:
            return
        warnings.warn(message, ConvergenceWarning, stacklevel=5)

    def _describe(self, data: Data, selected: Tensor) -> None:
        bank = self._bank(data)
        K = bank.kernel(on_device(self._eta[bank.positions], bank.targets))
        self.alignment_ = float(alignment(K, data.standardized.take(selected)))


def _checked_factor(name: str, values: Any, shape: tuple[int, int], features: int) -> Tensor:
    factor = copy_to_tensor(values)
    if factor.shape != shape:
        raise ValueError(f"init: {name} must have shape {shape}; got {tuple(factor.shape)}.")
    if not factor.isfinite().all() or (factor < 0).any():
        raise ValueError(f"init: {name} must be finite and non-negative.")
    if not factor.any(features).all():
        raise ValueError(f"init: {name} has a {('column', 'row')[features]} of zeros.")
    return factor
