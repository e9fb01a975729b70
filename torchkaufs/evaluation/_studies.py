"""Questions that take more than one selection: which parameters, how stable."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from .._core.checks import check_integer, check_number, resolve_seed
from .._core.progress import track
from .._core.wording import warning_once
from .._input.containers.arrays import row_labels
from .._input.known.labels import in_order_of
from .._input.sampling import Draw
from .._selectors.aligning import AlignmentSelector
from .._selectors.base import BaseSelector
from ._splits import read_groups

Selector = TypeVar("Selector", bound=BaseSelector)

_SOLVER_PARAMETERS = {
    *("n_features_to_select", "alpha", "beta", "gamma", "rho", "n_clusters"),
    *("init", "max_iter", "tol", "epochs", "compile", "verbose"),
}


def sweep(
    selector: Selector,
    X: Any,
    grid: Mapping[str, Sequence[Any]],
    y: Any = None,
    *,
    confounders: Any = None,
) -> Iterator[Selector]:
    """Yield a fitted clone of `selector` for each combination of the values in `grid`.

    X is read and the kernels are built once for each combination of the parameters on which
    they depend, so k, α, β, γ, `init` and `max_iter` cost only their updates. `y` and
    `confounders` are those of `fit`, here and in the other studies.

    Parameters
    ----------
    selector : a selector of this package
        The selector is cloned, so yours is not changed.
    X : of shape (n, d), in any form that `fit` takes
    grid : mapping from parameter names to sequences of values
    y : optional
        The target, for a supervised selector. It is passed to `fit`.
    confounders : optional
        Variables, such as batch or age, whose effect to ignore. They are passed to `fit`.

    Returns
    -------
    iterator of fitted selectors

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from torchkaufs import MKAUFS
    >>> grid = {"n_features_to_select": [2, 4], "alpha": [0.5, 2.0]}
    >>> [len(fit.selected_) for fit in sweep(MKAUFS(), load_wine().data, grid)]
    [2, 4, 2, 4]
    """
    inner = {name: values for name, values in grid.items() if name in _SOLVER_PARAMETERS}
    outer = {name: values for name, values in grid.items() if name not in inner}
    for shared in ParameterGrid(outer):
        base = clone(selector).set_params(**shared)
        data = base._load(X, y, confounders)
        work = base._shared_work(data)
        for parameters in ParameterGrid(inner):
            candidate = clone(base).set_params(**parameters)
            candidate._check_parameters()
            yield candidate._fit(data, work)


def alignment_curve(
    selector: AlignmentSelector, X: Any, y: Any = None, *, confounders: Any = None
) -> np.ndarray:
    """Return how well the first 1, 2, ... k selected features (picks) agree with the kernel.

    k is the `n_features_to_select` of `selector`, a `KAUFS` or `MKAUFS`, which stays unfitted.
    Kernels are weighted equally. Under the projected alignment this is the share of the kernel
    that the picks explain. Under the others it is the normalized alignment of the greedy picks.
    Where it goes flat says little about the k that a network needs: see `evaluation.choose_k`.

    Parameters
    ----------
    selector : a selector of this package
        The selector is cloned, so yours is not changed.
    X : of shape (n, d), in any form that `fit` takes
    y : optional
        The target, for a supervised selector. It is passed to `fit`.
    confounders : optional
        Variables, such as batch or age, whose effect to ignore. They are passed to `fit`.

    Returns
    -------
    ndarray of shape (k,)

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from torchkaufs import KAUFS
    >>> curve = alignment_curve(KAUFS(40), load_digits().data[:300])
    >>> curve.shape, bool(curve[0] < curve[20])
    ((40,), True)
    """
    if not isinstance(selector, AlignmentSelector):
        raise TypeError(f"Expected a KAUFS or MKAUFS; got {type(selector).__name__}.")
    return selector._curve(X, y, confounders)


def stability(
    selector: BaseSelector,
    X: Any,
    y: Any = None,
    *,
    confounders: Any = None,
    groups: Any = None,
    n_resamples: int = 20,
    fraction: float = 0.8,
    random_state: Any = None,
    verbose: bool = False,
) -> np.ndarray:
    """For each feature, the share of refits on resampled rows that choose it.

    Each refit draws a `fraction` of the rows without replacement: a repeated row would be its
    own nearest neighbour. Features that resemble each other split their share between them.
    With `groups`, one label for each row, it draws that fraction of the groups, each whole.
    `selector` stays unfitted.

    A high share shows that a feature's selection does not depend on a few rows. It does not show
    that the feature matters. The refits share most of their rows, so even on pure noise some
    features get a share above 0.8.

    Parameters
    ----------
    selector : a selector of this package
        The selector is cloned, so yours is not changed.
    X : of shape (n, d), in any form that `fit` takes
    y : optional
        The target, for a supervised selector. It is passed to `fit`.
    confounders : optional
        Variables, such as batch or age, whose effect to ignore. They are passed to `fit`.
    groups : labels of shape (n,), optional
        The subject or sample of each row.
    n_resamples : int
        The number of refits.
    fraction : float
        The fraction of the rows or groups that each refit draws, in (0, 1].
    random_state : int or NumPy generator, optional
        Seeds the random draws.
    verbose : bool
        Show progress on standard error.

    Returns
    -------
    ndarray of shape (d,)

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from torchkaufs import KAUFS
    >>> share = stability(KAUFS(3), load_wine().data, n_resamples=4, random_state=0)
    >>> share.shape, float(share.sum())
    ((13,), 3.0)
    """
    check_integer("n_resamples", n_resamples, 1)
    check_number("fraction", fraction, positive=True)
    if fraction > 1:
        raise ValueError(f"fraction must be in (0, 1]; got {fraction!r}.")
    if random_state is None:
        random_state = getattr(selector, "random_state", None)
    seeds = np.random.default_rng(resolve_seed(random_state)).integers(2**63, size=n_resamples)
    codes = None if groups is None else read_groups(in_order_of(groups, row_labels(X), "groups"))
    supports = []
    with warning_once():
        for seed in track(seeds.tolist(), "Refitting", verbose):
            refit = clone(selector)
            data = refit._load(X, y, confounders, draw=_resample(seed, fraction, codes))
            supports.append(refit._fit(data).get_support())
    return np.mean(supports, axis=0)


def _resample(seed: int, fraction: float, groups: np.ndarray | None) -> Draw:
    if groups is None:
        return Draw(seed, None, fraction)
    places = np.random.default_rng(seed).permutation(groups.max() + 1)
    is_drawn = places[groups] < max(1, int(fraction * len(places)))
    return Draw(seed, weights=is_drawn.astype(float), weights_name="groups")
