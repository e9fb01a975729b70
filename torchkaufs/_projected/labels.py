"""What the method makes of y: it estimates unknown rows, and weighs small classes up."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._core.draws import random_matrix
from .._core.features import Features
from .._core.labels import Label, is_labelled
from .._core.spectral import orthonormal
from .._core.tensors import divide, unit
from .._core.tracing import is_surely_false
from .scaling import unweighted

_BALANCE = 0.6
"""This share of the weight is split equally among the classes, so that a rare one gets a pick."""

_SMALLEST_CLASS = 5
"""A class of fewer rows gets less than an equal part, since noise would mark it as well."""

_SMALL_CLASS = 20
"""Of a class with up to so many rows, a quarter are too few to be each other's neighbours."""

_RARE_ROWS = 0.04
_RARE_VARIANCE = 0.95
"""Rows count as a rare class if they are at most the first share, and hold the second of the
variance of the numbers in y."""

_TRUSTED = 0.02
"""Unlabelled rows start to count at this R² of the estimate of y, and count fully at twice that."""

_MISSED_COLUMNS = 8
"""The estimate of y also gets so many columns of X. A few labels cannot vouch for more."""

_MISSED_SCALE = 0.2
"""The deviation that such a column gets among the other regressors, whose rows have length 1. The
ridge then shrinks it more than them, since it was chosen for its fit."""

_MOST_DIRECTIONS = 80
"""Those columns are chosen for at most so many directions of y. Time grows with their square."""


def with_few_columns(Y: Tensor, count: int, iterations: int = 0) -> Tensor:
    """Y, if at most `count` of its columns are not 0; otherwise so many combinations of them.

    The combinations are random. Each of the `iterations` turns them towards the leading principal
    directions, and makes them orthonormal.
    """
    if Y.shape[1] <= count:
        return Y
    is_zero = ~Y.any(dim=0)
    Y = Y[:, is_zero.byte().argsort(stable=True)]  # columns of zeros, as of absent classes, go last
    directions = random_matrix(Y.shape[1], count, Y)
    for _ in range(iterations):
        directions = orthonormal(Y.T @ (Y @ directions))
    return torch.where((~is_zero).sum() <= count, Y[:, :count], Y @ directions)


def balanced(labels: Sequence[Label], row_shares: Tensor, sampled_share: Tensor | float) -> Tensor:
    """The weights of the rows, raised in small classes and where a number is seldom not 0.

    For each label, the share of a row whose class has the share s is multiplied by

        (1 − b) + b × a / max(s, s₀),

    where b is `_BALANCE`, and s₀ is the share of `_SMALLEST_CLASS` typical rows. The factor a keeps
    the total share of the rows that have a class. A row without one keeps its share.
    """
    # The share of a typical row of the caller's data. A sampled row stands for several of those.
    share_of_one_row = row_shares.dot(row_shares) * sampled_share
    weights = row_shares
    for classes in [*(label.classes for label in labels), _classes_in_numbers(labels)]:
        class_shares = row_shares @ classes  # (c,)
        floored_shares = class_shares.maximum(_SMALLEST_CLASS * share_of_one_row)
        class_factors = floored_shares.clamp_min(1e-30) ** -1
        row_factors = classes @ class_factors  # (n,): 1 / max(s, s₀)
        normalizer = divide(class_shares.sum(), row_shares.dot(row_factors))  # a
        equalizing = row_factors * normalizer
        has_class = classes.any(dim=1)
        weights = weights * torch.where(has_class, 1 - _BALANCE + _BALANCE * equalizing, 1)
    return weights


def in_small_classes(labels: Sequence[Label]) -> Tensor:
    """Whether each row is in a class so small that a random quarter of the rows might lose it."""
    classes = torch.cat([*(label.classes for label in labels), _classes_in_numbers(labels)], dim=1)
    return (classes * (classes.sum(dim=0) <= _SMALL_CLASS)).any(dim=1)


def _classes_in_numbers(labels: Sequence[Label]) -> Tensor:
    """Two one-hot classes if a few rows hold nearly all the variance of the numbers; otherwise 0.

    Those rows are then a rare class in all but name, as claims are among policies without one.
    Outliers cannot pass for that, since they have been clipped wherever the other rows vary.
    """
    Y = torch.cat([label.values * ~label.classes.any() for label in labels], dim=1)
    is_known = is_labelled(labels)
    squares = Y.square().sum(dim=1)
    is_rare = squares * is_known.sum() > squares.sum()  # above the mean
    are_few = is_rare.sum() <= _RARE_ROWS * is_known.sum()
    hold_the_variance = (squares * is_rare).sum() > _RARE_VARIANCE * squares.sum()
    classes = torch.stack([is_rare, is_known & ~is_rare], dim=1)
    return (classes & are_few & hold_the_variance).to(Y.dtype)


def completed(
    labels: Sequence[Label], views: Sequence[Tensor], Z: Features, row_shares: Tensor
) -> tuple[Tensor, Tensor]:
    """Y, of shape (n, c), with its unknown rows estimated; and the weights of the rows.

    The estimate is a ridge regression on the `views`, which place the rows as points. That helps
    where y follows the main structure of the data, and would erase y where it does not. So the
    regression also gets a few columns of X that explain what it misses. And if it explains nothing
    without them, the unlabelled rows get no weight.
    """
    is_used = row_shares > 0
    is_complete = torch.stack([label.is_known for label in labels]).all(dim=0)
    if is_surely_false(is_used & ~is_complete):
        return torch.cat([label.values for label in labels], dim=1), row_shares

    n_rows = is_used.sum().to(row_shares.dtype)
    # The views count equally, and all their squares sum to n. So a typical row has length 1,
    # which is the scale that the ridge and `_MISSED_SCALE` assume.
    points = torch.cat([unit(view) for view in views], dim=1) * (n_rows / len(views)).sqrt()
    ridge = 1 + 1e-5 * n_rows  # it stays above the rounding of a sum over the rows
    parts = []
    unexplained_shares = []
    for label in labels:
        _, errors = _ridge_regression(points, label, ridge)
        missed = _columns_that_explain(errors, label.is_known, Z, row_shares)
        estimate, _ = _ridge_regression(torch.cat([points, missed], dim=1), label, ridge)
        parts.append(torch.where(label.is_known[:, None], label.values, estimate))
        unexplained_shares.append(divide(errors.square().sum(), label.values.square().sum()))

    r_squared = 1 - torch.stack(unexplained_shares).mean()
    trust = (r_squared / _TRUSTED - 1).clamp(0, 1)
    return torch.cat(parts, dim=1), row_shares * torch.where(is_labelled(labels), 1, trust)


def _ridge_regression(points: Tensor, label: Label, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """The estimate for all rows, and its error at each known row when that row is left out.

    That error is the ordinary one over 1 − h, where h is the row's leverage.
    """
    is_known = label.is_known[:, None]
    known_points = points * is_known  # (n, p)
    identity = torch.eye(points.shape[1], dtype=points.dtype, device=points.device)
    inverse = torch.linalg.inv_ex(known_points.T @ known_points + ridge * identity).inverse
    influence = known_points @ inverse  # (n, p)
    estimate = points @ (influence.T @ label.values)
    leverage = (influence * known_points).sum(dim=1, keepdim=True)
    return estimate, (label.values - estimate) * is_known / (1 - leverage).clamp_min(1e-3)


def _columns_that_explain(
    errors: Tensor, is_known: Tensor, Z: Features, row_shares: Tensor
) -> Tensor:
    """The z-scores of the columns that best explain the `errors`, each shrunk by its luck."""
    errors = with_few_columns(errors, _MOST_DIRECTIONS)
    known_shares = row_shares * is_known
    mean = divide(known_shares @ errors, known_shares.sum())
    E = unit((errors - mean) * known_shares.sqrt()[:, None])  # (n, c), on the footing of Z
    fits = Z.times(E.T).squared_lengths()  # (d,)

    # For a column of noise, the fit is a weighted sum of χ² variables, whose weights are the
    # eigenvalues of this covariance. The largest of d such sums stays under the bound of Laurent
    # and Massart (2000). That bound is loose, so x is 0.6 log d in place of log d.
    covariance = E.T * row_shares @ E
    spread = covariance.norm()
    x = 0.6 * math.log(len(fits) + 1)
    luck = (
        covariance.trace()
        + 2 * spread * x**0.5
        + 2 * divide(spread.square(), covariance.trace()) * x
    )

    best = fits.topk(min(_MISSED_COLUMNS, len(fits)))
    shrinkage = divide(best.values - luck, best.values).relu().sqrt()
    return unweighted(Z.take(best.indices), row_shares) * (shrinkage * _MISSED_SCALE)
