"""KAUFS and MKAUFS."""

from typing import Any

from .._core.checks import check_number
from .._fitting.alignment import Fit
from ..kernels import Kernel
from ..kernels._bank import as_kernel, as_kernels
from .aligning import AlignmentSelector

_COUNT = """\
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1]."""
_PARAMETERS = """\
    alignment : {"projected", "normalized", "unnormalized"}
        What the picks (the selected features) maximise. "projected", the default, is the share of
        the kernel that they explain together. "normalized" is the paper's alignment with its
        denominator, computed on z-scores (columns scaled to mean 0 and variance 1). "unnormalized"
        is the objective as the paper prints it, computed on X as given.
    alpha : float
        The penalty on W, the matrix that selects the features. It sets how hard each column of W is
        pushed to a single feature. Under the projected alignment, the updates give each feature a
        membership, from 0 to 1, in the selection, and `alpha` sets how closely the picks follow
        these memberships.
    beta : float
        The penalty on H, the matrix that rebuilds all features from the picks. Under the projected
        alignment it sets the ridge penalty, which is at most `beta` / 4. Under the others it pushes
        each row of H to a single feature.
    init : "greedy", "random" or a pair (W, H), optional
        Where the updates start: from features picked one at a time, from random factors, or from
        your own. The default is "greedy", or "random" under the unnormalized alignment.
    max_iter : int
        The largest number of iterations. With 0, the fit returns the picks that `init` gives.
    tol : float
        Under the projected alignment, each stage of the search stops once no membership changes by
        this much. Under the others, the fit stops when the objective changes by less than this. The
        change is taken relative to the objective where that exceeds 1.
    max_samples : int, "auto" or None
        Fit on at most this many random rows. None uses all rows. "auto" means 4096 rows for
        diffusion kernels, and all rows for other kernels or under the unnormalized alignment.
    keep, exclude : sequences of indices or names, optional
        Features that must be selected, and features to ignore altogether.
    categorical_features : sequence of names or positions, mask, or "from_dtype", optional
        The columns that hold categories, as text or as numbers. Each counts as one feature. It is
        judged by what its levels (its distinct values) explain together, less what that many levels
        would explain by luck. A missing cell is a level of its own, and rare levels are merged.
        "from_dtype" takes the columns of a DataFrame that have a categorical dtype.
    feature_groups : labels of shape (d,), optional
        A label for each column. Columns with the same label are selected together or not at all,
        and `n_features_to_select` then counts groups.
    feature_costs : sequence, mapping or Series, optional
        A cost above 0 for each column, by position or by name. With `feature_groups`, give a cost
        for each group, by its label or in the sorted order of the labels. Features are then picked
        by how much they add for their cost.
    budget : float, optional
        The most that the selection may cost, including the features in `keep`.
        `n_features_to_select` is then an upper bound. If the costs are unequal, `alpha`, `gamma`,
        `init` and `max_iter` have no effect.
    supervised : bool, "classes", "numbers" or "survival"
        Whether the picks should also explain the target `y` that is passed to `fit`. A string says
        how to read `y`, and with True its values decide. Some values of `y` may be unknown.
    nan_policy : {"raise", "omit"}
        With "raise", NaN in X is an error. With "omit", it marks a missing cell, and the statistics
        use the cells that are there.
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic. By default it is float32, or float64 under the unnormalized
        alignment.
    compile : bool
        Run the steps through `torch.compile`.
    random_state : int or NumPy generator, optional
        Seeds the random start and the sample of rows. Under the projected alignment, None draws the
        same sample as 0 does, which is also the sample that `functional.select` uses.
    verbose : bool
        Show the progress of each stage.
    warm_start : bool
        Whether a new fit keeps each pick of the last fit, unless another column would add 50%
        more than it does. This needs the projected alignment, and the same columns as before."""
_ATTRIBUTES = """\
    selected_ : ndarray of shape (k,)
        The indices of the k selected features, best first. X has n rows and d columns.
    selected_groups_ : ndarray of shape (k,)
        With `feature_groups`, the labels of the selected groups, best first. `selected_` then lists
        all the columns of those groups.
    is_categorical_ : ndarray of shape (d,)
        Which columns are categorical, if any is.
    target_kind_ : {"classes", "numbers", "both", "survival"}
        If `supervised`, how `y` was read.
    scores_ : ndarray of shape (d,)
        A score for each feature, where higher is better. Under the projected alignment, the picks
        score from 1 to 2, and the other features from 0 to 1 according to what they would add.
        Under the other alignments, the scores are the row norms of `W_`.
    W_, H_ : ndarrays of shapes (d, k) and (k, d)
        The two factors. Under the projected alignment, column c of `W_` marks the feature
        `selected_[c]`, and `H_` rebuilds the z-scores of all features from those of the picks.
        Categorical columns take no part in that.
    alignment_ : float
        The normalized alignment of the selected, z-scored columns with the kernel, in [0, 1].
    n_iter_ : int
        The number of iterations that were run.
    objective_history_ : ndarray of shape (n_iter,)
        The objective at each iteration.
    stop_reason_ : {"converged", "max_iter", "overflow"}
        Why the iterations stopped.
    mean_, scale_ : ndarrays of shape (d,)
        The training mean and standard deviation; 0 and 1 for a categorical column."""


class KAUFS(AlignmentSelector):
    __doc__ = f"""Unsupervised feature selection by alignment with one kernel.

    A kernel is a matrix of the similarities between samples. KAUFS selects the features that best
    reproduce those similarities, and their agreement with the kernel is called the alignment. The
    method is that of Lin and Needell (2024), which is "the paper" below.

    Parameters
    ----------
{_COUNT}
    kernel : str, Kernel, callable or matrix of shape (n, n), optional
        The similarity between samples. The names are "diffusion" (the default), "linear",
        "polynomial", "gaussian" (the default under the unnormalized alignment) and "laplacian". You
        can also pass an object from `torchkaufs.kernels`, a function that takes an (n, d) tensor
        and returns its kernel matrix, or that matrix itself.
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
    __doc__ = f"""Feature selection by alignment with several kernels. Try this selector first.

    A kernel is a matrix of the similarities between samples. MKAUFS learns a weighted average of
    several kernels, and selects the features that best reproduce it. Their agreement with the
    kernel is called the alignment. The method is that of Lin and Needell (2024), which is "the
    paper" below.

    Parameters
    ----------
{_COUNT}
    kernels : "diffusion", "paper" or a sequence of kernels, optional
        The kernels to combine. "diffusion", the default, is three kernels built on graphs of
        nearest neighbours. "paper" is the paper's 14 kernels, and is the default under the
        unnormalized alignment. A sequence may hold any kernels that `KAUFS` takes.
    gamma : float
        How strongly the kernel weights are pulled towards being equal. It must be above 0.
{_PARAMETERS}

    Attributes
    ----------
{_ATTRIBUTES}
    kernel_weights_ : ndarray of shape (N,)
        The learned weight η of each of the N kernels, in the order of `kernels_`. A kernel that was
        dropped, because it finds all samples equally alike, has weight 0.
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
