"""KAUFS and MKAUFS."""

from typing import Any

from .._core.checks import check_number
from .._fitting.alignment import Fit
from ..kernels import Kernel
from ..kernels._bank import as_kernel, as_kernels
from .aligning import AlignmentSelector

_COUNT = """\
    n_features_to_select : int or float
        A count, or a fraction of the features in (0, 1]."""
_PARAMETERS = """\
    alignment : {"projected", "normalized", "unnormalized"}
        What the picks maximise: the share of the kernel that they explain together; the paper's
        alignment with its denominator, on z-scores; or its printed objective, on X as given.
    alpha : float
        How hard each column of W is pushed to a single feature. When projected, this is how
        closely the picks follow the memberships that the updates found.
    beta : float
        The penalty on H. When projected, it sets the ridge, which is at most β/4; otherwise it
        pushes each row of H to a single feature.
    init : "greedy", "random" or a pair (W, H), optional
        By default "greedy", and "random" when unnormalized.
    max_iter : int
        The most iterations. 0 returns the picks of the start.
    tol : float
        When projected, a stage stops once no membership changes by this much. Otherwise the fit
        stops when the objective changes by less; relatively, where it exceeds 1.
    max_samples : int, "auto" or None
        Fit on at most this many random rows; None uses all. "auto" is 4096 for diffusion kernels,
        and None for other kernels or when unnormalized.
    keep, exclude : sequences of indices or names, optional
        Features that must be selected, and features to ignore altogether.
    categorical_features : sequence of names or positions, mask, or "from_dtype", optional
        Columns of categories, as text or as numbers. Each is one feature, which competes by what
        its levels explain together, less what so many levels would explain by luck. A missing cell
        is a level, and rare levels are pooled. "from_dtype" takes the columns of a DataFrame that
        have a categorical dtype.
    feature_groups : labels of shape (d,), optional
        Columns with the same label are selected whole, and `n_features_to_select` counts groups.
    feature_costs : sequence, mapping or Series, optional
        A cost above 0 for each column, by position or by name; or for each group, by its label or
        in the sorted order of the labels. Picks then go by their gain for their cost.
    budget : float, optional
        The most that the selection may cost, kept features included. `n_features_to_select` is
        then an upper bound. Unequal costs make no use of `alpha`, `gamma`, `init` and `max_iter`.
    supervised : bool, "classes", "numbers" or "survival"
        Whether `fit` aligns the picks with `y` too, and how it is read; True tells that from `y`.
        Some of its values may be unknown.
    nan_policy : {"raise", "omit"}
        Whether NaN is an error, or the statistics use the observed cells.
    device : str or torch.device, optional
        By default that of X.
    dtype : torch.float32 or torch.float64, optional
        Of the arithmetic. By default float32, and float64 when unnormalized.
    compile : bool
        Run the steps through `torch.compile`.
    random_state : int or NumPy generator, optional
        Seeds the random start and the sample of rows. When projected, None draws the same sample
        as 0, which is that of `functional.select`.
    verbose : bool
        Show the progress of each stage.
    warm_start : bool
        Whether a refit keeps each of the last fit's picks, unless another column adds half as much
        again. It needs the projected alignment, and the same columns."""
_ATTRIBUTES = """\
    selected_ : ndarray of shape (k,)
        Distinct feature indices, best first.
    selected_groups_ : ndarray of shape (k,)
        With `feature_groups`, their labels, best first. `selected_` then lists all their columns.
    is_categorical_ : ndarray of shape (d,)
        Which columns are categorical, if any is.
    target_kind_ : {"classes", "numbers", "both", "survival"}
        If `supervised`, how `y` was read.
    scores_ : ndarray of shape (d,)
        Higher is better. When projected, the picks score from 1 to 2, and others from 0 to 1
        by what they would add. Otherwise these are the row norms of `W_`.
    W_, H_ : ndarrays of shapes (d, k) and (k, d)
        When projected, column c of `W_` marks `selected_[c]`, and `H_` rebuilds all z-scores from
        those of the picks. Categorical columns take no part in that.
    alignment_ : float
        The normalized alignment of the selected, z-scored columns with the kernel, in [0, 1].
    n_iter_ : int
    objective_history_ : ndarray of shape (n_iter,)
    stop_reason_ : {"converged", "max_iter", "overflow"}
    mean_, scale_ : ndarrays of shape (d,)
        The training mean and standard deviation; 0 and 1 for a categorical column."""


class KAUFS(AlignmentSelector):
    __doc__ = f"""Unsupervised feature selection by alignment with one kernel.

    The method is that of Lin and Needell (2024).

    Parameters
    ----------
{_COUNT}
    kernel : str, Kernel, callable or matrix of shape (n, n), optional
        "diffusion" (the default), "linear", "polynomial", "gaussian" (the default when
        unnormalized) or "laplacian"; an object from `torchkaufs.kernels`; a function from an
        (n, d) tensor to its kernel matrix; or that matrix.
{_PARAMETERS}

    Attributes
    ----------
{_ATTRIBUTES}

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> KAUFS(4).fit_transform(load_wine().data).shape
    (178, 4)
    """

    def __init__(
        self,
        n_features_to_select: int | float = 0.5,
        *,
        kernel: Any = None,
        alignment: str = "projected",
        alpha: float = 1.0,
        beta: float = 1.0,
        init: Any = None,
        max_iter: int = 300,
        tol: float = 1e-4,
        max_samples: int | str | None = "auto",
        keep: Any = None,
        exclude: Any = None,
        feature_groups: Any = None,
        feature_costs: Any = None,
        budget: float | None = None,
        supervised: bool | str = False,
        nan_policy: str = "raise",
        device: Any = None,
        dtype: Any = None,
        compile: bool = False,
        random_state: Any = None,
        verbose: bool = False,
        warm_start: bool = False,
        categorical_features: Any = None,
    ) -> None:
        self.n_features_to_select, self.kernel = n_features_to_select, kernel
        self.alignment, self.alpha, self.beta = alignment, alpha, beta
        self.init, self.max_iter, self.tol = init, max_iter, tol
        self.max_samples, self.keep, self.exclude = max_samples, keep, exclude
        self.feature_groups, self.nan_policy = feature_groups, nan_policy
        self.feature_costs, self.budget, self.supervised = feature_costs, budget, supervised
        self.device, self.dtype, self.compile = device, dtype, compile
        self.random_state, self.verbose = random_state, verbose
        self.warm_start = warm_start
        self.categorical_features = categorical_features

    def _kernels(self) -> list[Kernel]:
        return [as_kernel(self._alignment.default_kernel if self.kernel is None else self.kernel)]


class MKAUFS(AlignmentSelector):
    __doc__ = f"""KAUFS with a learned convex combination of kernels. The selector to try first.

    Parameters
    ----------
{_COUNT}
    kernels : "diffusion", "paper" or a sequence of kernels, optional
        Three diffusion kernels (the default), the paper's bank of 14 (the default when
        unnormalized), or any that `KAUFS` takes.
    gamma : float
        The pull towards equal kernel weights; above 0.
{_PARAMETERS}

    Attributes
    ----------
{_ATTRIBUTES}
    kernel_weights_ : ndarray of shape (N,)
        η, in the order of `kernels_`. A dropped kernel has weight 0.
    kernels_ : list of str
        The name of each kernel.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import make_moons
    >>> moons, _ = make_moons(600, noise=0.1, random_state=0)
    >>> noise = np.random.default_rng(0).uniform(size=(600, 10))
    >>> MKAUFS(2).fit(np.hstack([noise, moons])).get_support(indices=True)
    array([10, 11])
    """

    _is_multiple = True

    def __init__(
        self,
        n_features_to_select: int | float = 0.5,
        *,
        kernels: Any = None,
        gamma: float = 1.0,
        alignment: str = "projected",
        alpha: float = 1.0,
        beta: float = 1.0,
        init: Any = None,
        max_iter: int = 300,
        tol: float = 1e-4,
        max_samples: int | str | None = "auto",
        keep: Any = None,
        exclude: Any = None,
        feature_groups: Any = None,
        feature_costs: Any = None,
        budget: float | None = None,
        supervised: bool | str = False,
        nan_policy: str = "raise",
        device: Any = None,
        dtype: Any = None,
        compile: bool = False,
        random_state: Any = None,
        verbose: bool = False,
        warm_start: bool = False,
        categorical_features: Any = None,
    ) -> None:
        self.n_features_to_select, self.kernels, self.gamma = n_features_to_select, kernels, gamma
        self.alignment, self.alpha, self.beta = alignment, alpha, beta
        self.init, self.max_iter, self.tol = init, max_iter, tol
        self.max_samples, self.keep, self.exclude = max_samples, keep, exclude
        self.feature_groups, self.nan_policy = feature_groups, nan_policy
        self.feature_costs, self.budget, self.supervised = feature_costs, budget, supervised
        self.device, self.dtype, self.compile = device, dtype, compile
        self.random_state, self.verbose = random_state, verbose
        self.warm_start = warm_start
        self.categorical_features = categorical_features

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("gamma", self.gamma, positive=True)

    def _kernels(self) -> list[Kernel]:
        return as_kernels(self._alignment.default_bank if self.kernels is None else self.kernels)

    def _attributes_of(self, fit: Fit) -> dict[str, Any]:
        names = [repr(kernel) for kernel in self._kernels()]
        return super()._attributes_of(fit) | {"kernel_weights_": fit.eta, "kernels_": names}
