"""The default method as one function of tensors, for use inside a training loop."""

from contextlib import nullcontext

import torch
from torch import Tensor

from ._core.compat import is_exporting
from ._core.precision import exact_products, without_autocast
from ._projected.method import SelectResult, select_columns
from ._projected.operation import select_as_one_operation
from ._projected.previous import DEFAULT_MARGIN

__all__ = ["SelectResult", "select"]


def select(
    X: Tensor,
    k: int,
    y: Tensor | None = None,
    *,
    eta: Tensor | None = None,
    sample_weight: Tensor | None = None,
    alpha: Tensor | float = 1.0,
    beta: Tensor | float = 1.0,
    previous: Tensor | None = None,
    margin: Tensor | float = DEFAULT_MARGIN,
    fuse: bool = False,
) -> SelectResult:
    """Choose the `k` columns of `X` that together explain the most of three diffusion kernels.

    A diffusion kernel measures how alike two rows are, by walks on a graph of nearest neighbours.
    The picks (the selected columns) are those that `MKAUFS` gives under fixed kernel weights. The
    shapes of all tensors follow from those of the arguments, so the function works under
    `torch.compile(fullgraph=True)`, `torch.vmap` and `torch.export`. It does not check the values
    in the tensors and gives no warning. It changes neither its arguments nor the random state.

    Parameters
    ----------
    X : Tensor of shape (n, d)
        The data, dense and real. A cell that is not finite counts as missing. If there are more
        than 4,096 rows, a fixed sample is used. The arithmetic is in float32, or in float64 if X
        is.
    k : int
        How many columns to pick, from 1 to d. Copies of other columns, and after them constant
        columns, are picked only when nothing else is left.
    y : Tensor of shape (n,) or (n, m), optional
        A target of floats that the picks should explain too: one-hot classes, numbers or
        embeddings. NaN marks an unknown value.
    eta : Tensor or array of shape (3,), optional
        The weights of the three kernels, which are equal by default. To learn them, pass
        `kernel_weights(result.shares, gamma)` to the next call.
    sample_weight : Tensor of shape (n,), optional
        How much each row counts. A row whose weight is 0, negative or not finite is left out.
        Repeating a row counts as giving it more weight.
    alpha : float or Tensor
        The updates give each column a membership, from 0 to 1, in the selection. `alpha`, the
        paper's penalty on W, sets how closely the picks follow these memberships.
    beta : float or Tensor
        The paper's penalty on H. It sets the ridge penalty, which is at most `beta` / 4.
    previous : Tensor of integers, optional
        The indices of earlier picks, any number of them. Each stays unless another column adds
        `margin` more, or it has become noise, a constant or a copy. An entry that is not the index
        of a column, such as −1, is ignored.
    margin : float or Tensor
        How much more a column must add to replace an earlier pick, as a share of what that pick
        adds. It must be at least 0.
    fuse : bool
        Under `torch.compile`, the function is one operation by default, which compiles in seconds
        and gives the eager result. True lets the compiler fuse its steps. That takes minutes, and
        follows your TF32 setting.

    Returns
    -------
    SelectResult
        `indices`, `scores` and `shares`, on the device of X.

    Examples
    --------
    >>> from torchkaufs.solvers import kernel_weights
    >>> X = torch.randn(300, 50, generator=torch.Generator().manual_seed(0))
    >>> X[:100, 7] += 5
    >>> X[:100, 9] -= 5
    >>> result = select(X, 2)
    >>> select(X, 2, eta=kernel_weights(result.shares, 1.0)).indices.sort().values
    tensor([7, 9])
    >>> select(X[::2], 2, previous=result.indices).indices.sort().values
    tensor([7, 9])
    """
    _check(X, k, y, sample_weight)
    _check_previous(previous, margin)
    if eta is not None:
        eta = torch.as_tensor(eta)
        if eta.shape != (3,):
            raise ValueError(f"eta must hold 3 kernel weights; got shape {tuple(eta.shape)}.")
    arguments = (X, k, y, eta, sample_weight, alpha, beta, previous, margin)

    # Unlike `is_compiling`, this is not true just because another thread is compiling.
    is_compiled = torch.compiler.is_dynamo_compiling()
    with torch.no_grad():
        if is_compiled and not fuse and not is_exporting():
            return select_as_one_operation(*arguments)
        with nullcontext() if is_compiled else exact_products(), without_autocast(X.device):
            return select_columns(*arguments)


def _check_previous(previous: Tensor | None, margin: Tensor | float) -> None:
    if not isinstance(margin, Tensor) and not margin >= 0:
        raise ValueError(f"margin must be a number of at least 0; got {margin}.")
    if previous is None:
        return
    if not isinstance(previous, Tensor) or previous.ndim != 1:
        raise TypeError(
            "previous must be a tensor of shape (k,), such as an earlier result's indices."
        )
    if previous.is_floating_point() or previous.dtype == torch.bool:
        raise TypeError(f"previous must hold the indices of columns; got {previous.dtype}.")


def _check(X: Tensor, k: int, y: Tensor | None, sample_weight: Tensor | None) -> None:
    if not isinstance(X, Tensor) or X.is_sparse or X.layout != torch.strided or X.is_complex():
        raise TypeError("X must be a dense, real tensor. MKAUFS takes other forms of data.")
    if X.ndim != 2 or len(X) < 2:
        raise ValueError(f"X must be a matrix with at least 2 rows; got shape {tuple(X.shape)}.")
    if isinstance(k, bool | float) or not 1 <= k <= X.shape[1]:
        raise ValueError(f"k must be an integer from 1 to the {X.shape[1]} columns of X; got {k}.")
    if sample_weight is not None and not (
        isinstance(sample_weight, Tensor) and sample_weight.shape == X.shape[:1]
    ):
        raise ValueError(
            f"sample_weight must be a tensor with one entry for each of {len(X)} rows."
        )
    if y is None:
        return
    if not isinstance(y, Tensor) or not y.is_floating_point():
        raise TypeError("y must be a tensor of floats. For classes, pass one_hot(y).float().")
    if y.ndim not in (1, 2) or len(y) != len(X) or not y.numel():
        raise ValueError(
            f"y must have one row for each of the {len(X)} rows of X; got {tuple(y.shape)}."
        )
