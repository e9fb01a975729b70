"""Matrix factorisations with multiplicative updates. A = XᵀX is applied, and never formed."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from .._core.features import DenseFeatures
from .._core.memory import require_memory
from .._core.tensors import divide
from .._input.data import Data
from .._paper.starts import random_start
from .._paper.unnormalized_updates import inner_products
from ..kernels import Linear
from ..kernels._bank import as_kernel
from ..kernels._base import Samples
from ._iterative import Iterates, IterativeSelector


class KMFFS(IterativeSelector):
    """Kernelised matrix factorisation feature selection (Wang, Pedrycz, Zhu and Zhu 2015).

    Minimises ½[Tr K − 2 Tr(HKW) + Tr(WᵀKWHHᵀ)] + (ρ/4)‖WᵀW − I‖², for a d × d kernel K
    *between features*. The linear kernel, the default, gives MFFS and forms no d × d matrix.

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    kernel : str, Kernel or callable
        The kernel, which here measures the similarity between features, not between samples.
    rho : float
        ρ in the objective.
    max_iter : int
        The largest number of iterations.
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic.
    random_state : int or NumPy generator, optional
        Seeds the random draws.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> KMFFS(3).fit_transform(load_wine().data).shape
    (178, 3)
    """

    _weights = ("rho",)

    def __init__(
        self,
        n_features_to_select: int | float = 0.5,
        *,
        kernel: Any = "linear",
        rho: float = 1e8,
        max_iter: int = 30,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_features_to_select, self.device, self.dtype = n_features_to_select, device, dtype
        self.kernel, self.rho, self.max_iter = kernel, rho, max_iter
        self.random_state = random_state

    def _iterate(self, X: Tensor, data: Data, k: int) -> Iterates:
        (apply_K, trace), rho = self._feature_kernel(X), self.rho
        W, H, _ = random_start(data.raw, k, data.seed)
        KW = apply_K(W)
        while True:
            lengths = W.norm(dim=0)  # without this rescaling the objective oscillates at large ρ
            W, KW, H = divide(W, lengths), divide(KW, lengths), H * lengths[:, None]
            W = W * divide(apply_K(H.T) + rho * W, KW @ (H @ H.T) + rho * W @ (W.T @ W))
            KW = apply_K(W)
            H = H * divide(KW.T, W.T @ KW @ H)
            residual = trace - 2 * (H.T * KW).sum() + ((W.T @ KW) * (H @ H.T)).sum()
            skew = (W.T @ W).square().sum() - 2 * W.square().sum() + k
            yield W, residual / 2 + rho / 4 * skew

    def _feature_kernel(self, X: Tensor) -> tuple[Callable[[Tensor], Tensor], Tensor]:
        """Multiplication by K, and its trace."""
        kernel, d = as_kernel(self.kernel), X.shape[1]
        if isinstance(kernel, Linear):
            return lambda M: X.T @ (X @ M), X.square().sum()
        what = f"The {d:,} × {d:,} kernel between features"
        require_memory(4 * d * d * X.itemsize, X.device, what, "Use kernel='linear'.")
        K = kernel._matrix(Samples(DenseFeatures(X.T.contiguous()))).to(X.dtype)
        if K.min() < 0:
            raise ValueError("The updates of KMFFS need a kernel without negative entries.")
        return K.matmul, K.trace()


class DRFSMFMR(IterativeSelector):
    """Dual regularised feature selection with minimum redundancy (Saberi-Movahed et al. 2022).

    Minimises ½‖X − XWH‖² + (α/2)‖XW1‖² + (β/2) Reg(W) + (γ/2) Reg(H), with the inner-product
    penalties that KAUFS took from it.

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    alpha : float
        α in the objective.
    beta : float
        β in the objective.
    gamma : float
        γ in the objective.
    max_iter : int
        The largest number of iterations.
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic.
    random_state : int or NumPy generator, optional
        Seeds the random draws.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> DRFSMFMR(3).fit_transform(load_wine().data).shape
    (178, 3)
    """

    _weights = ("alpha", "beta", "gamma")

    def __init__(
        self,
        n_features_to_select: int | float = 0.5,
        *,
        alpha: float = 1.0,
        beta: float = 1.0,
        gamma: float = 1.0,
        max_iter: int = 30,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_features_to_select, self.device, self.dtype = n_features_to_select, device, dtype
        self.alpha, self.beta, self.gamma = alpha, beta, gamma
        self.max_iter, self.random_state = max_iter, random_state

    def _iterate(self, X: Tensor, data: Data, k: int) -> Iterates:
        alpha, beta, gamma = self.alpha, self.beta, self.gamma
        W, H, _ = random_start(data.raw, k, data.seed)
        AW = X.T @ (X @ W)
        while True:
            gain = X.T @ (X @ H.T) + beta * W
            W = W * divide(gain, AW @ (H @ H.T + alpha) + beta * W.sum(0)).sqrt()
            Y = X @ W
            AW = X.T @ Y
            loss = Y.T @ Y @ H + gamma * H.sum(1, keepdim=True)
            H = H * divide(AW.T + gamma * H, loss).sqrt()
            fit = (X - Y @ H).square().sum() + alpha * Y.sum(1).square().sum()
            yield W, (fit + beta * inner_products(W) + gamma * inner_products(H.T)) / 2


class VCSDFS(IterativeSelector):
    """Feature selection by variance–covariance subspace distance (Karami et al. 2023).

    Minimises ½‖XXᵀ − XWWᵀXᵀ‖² + ρ Reg(W).

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    rho : float
        ρ in the objective.
    max_iter : int
        The largest number of iterations.
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic.
    random_state : int or NumPy generator, optional
        Seeds the random draws.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> VCSDFS(3).fit_transform(load_wine().data).shape
    (178, 3)
    """

    _weights = ("rho",)

    def __init__(
        self,
        n_features_to_select: int | float = 0.5,
        *,
        rho: float = 1e-3,
        max_iter: int = 30,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_features_to_select, self.device, self.dtype = n_features_to_select, device, dtype
        self.rho, self.max_iter, self.random_state = rho, max_iter, random_state

    def _iterate(self, X: Tensor, data: Data, k: int) -> Iterates:
        W, rho = random_start(data.raw, k, data.seed).W, self.rho
        constant = (X @ X.T if len(X) < len(W) else X.T @ X).square().sum()
        B = X.T @ (X @ W)
        while True:
            W = W * divide(X.T @ (X @ B) + rho * W, B @ (W.T @ B) + rho * W.sum(0)) ** 0.25
            B = X.T @ (X @ W)
            distance = constant - 2 * B.square().sum() + (W.T @ B).square().sum()
            yield W, distance / 2 + rho * inner_products(W)
