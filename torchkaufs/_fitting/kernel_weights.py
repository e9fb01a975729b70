"""The quadratic programme for the kernel weights η, solved by cvxpy on the host."""

import threading
from functools import cache
from typing import Any

import numpy as np

from .._core.checks import check_number
from .._core.tensors import to_numpy

_LOCK = threading.Lock()  # a cached problem holds its solution, so fits must take turns
_TOLERANCES = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def kernel_weights(scores: Any, gamma: float = 1.0) -> np.ndarray:
    """Return the weight of each kernel, given its score.

    The weights η minimise −½ ηᵀf + (γ/2)‖η‖² among those that are non-negative and sum to 1.

    Parameters
    ----------
    scores : array or tensor of shape (N,)
        The score f of each kernel, such as the `shares` that `functional.select` returns. The
        scores may be of any finite size.
    gamma : float
        How strongly the weights are pulled towards being equal. It must be above 0.

    Returns
    -------
    ndarray of shape (N,)
        The weights η.

    Examples
    --------
    >>> kernel_weights([0.6, 0.2], gamma=1.0).round(3)
    array([0.6, 0.4])
    """
    check_number("gamma", gamma, positive=True)
    f = to_numpy(scores).astype(np.float64)
    if f.ndim != 1 or not f.size or not np.isfinite(f).all():
        raise ValueError(f"scores must be a vector of finite numbers; got {f!r}.")
    if len(f) == 1:
        return np.ones(1)
    # The minimiser ignores a common shift, and a kernel more than 2γ behind the best gets no
    # weight however far behind it is. So the solver only ever sees numbers in [−2, 0].
    with np.errstate(over="ignore"):
        target = np.maximum((f / 2 - f.max() / 2) / gamma, -2.0)
    eta = _nearest_on_simplex(target)
    # An interior-point solver ends just inside the simplex. Given the kernels that it found in
    # use, the optimality conditions are linear, which gives exact zeros and the last digits.
    is_used = eta > 1e-6
    shift = (target[is_used].sum() - 1) / is_used.sum()
    eta = np.where(is_used, target - shift, 0).clip(min=0)
    return eta / eta.sum()


def _nearest_on_simplex(target: np.ndarray) -> np.ndarray:
    problem, parameter, eta = _problem(len(target))
    with _LOCK:
        parameter.value = target
        problem.solve(solver="CLARABEL", **_TOLERANCES)
        if problem.status not in ("optimal", "optimal_inaccurate"):
            raise RuntimeError(f"cvxpy did not solve for the kernel weights: {problem.status}.")
        return eta.value


@cache
def _problem(n_kernels: int) -> tuple[Any, Any, Any]:
    """The problem, its parameter and its variable. cvxpy reduces it to standard form only once."""
    import cvxpy  # slow to import, and KAUFS never needs it

    target = cvxpy.Parameter(n_kernels)
    eta = cvxpy.Variable(n_kernels)
    objective = cvxpy.Minimize(cvxpy.sum_squares(eta) / 2 - target @ eta)
    return cvxpy.Problem(objective, [eta >= 0, cvxpy.sum(eta) == 1]), target, eta
