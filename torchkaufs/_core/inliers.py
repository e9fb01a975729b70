"""The inliers of a column: its cells, less the few that hold nearly all of its variance.

One outlier inflates a standard deviation until all other cells have the same z-score. A median
would not mind, but it needs a sort, and it sees no spread in a column that is mostly zeros. So a
column is trimmed a few times, and keeps the result only if its deviation then collapses.

Every rule here compares distances within a column, so units, offsets and signs do not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .draws import random_rows
from .features import Features
from .labels import Label, is_labelled
from .moments import Moments
from .tensors import upload
from .tracing import is_readable, is_surely_false

_TRIMMED_ROWS = 256
"""The inliers are measured on so many random rows, which show the spread of a column well."""

_ROUNDS = 2
"""Of trimming: one for a sentinel, and one for the outliers that it hid."""

_SHRINKS = 0.5
"""A trim counts if it leaves less than this share of the deviation."""

_SWAMPED = 0.2
"""Outliers swamp a column if its inliers have less than this share of its deviation."""

_FEWEST_CELLS = 5
"""Fewer cells show no spread."""

_LEAST_SHARE = 0.6
"""A smaller share of a column's cells is one cluster among others, and not its inliers."""

_FEW_ROWS = 64
"""Among fewer rows, a handful of outliers are too large a share to lie 3 deviations out. A trim
then keeps 2 deviations."""

_GAP = 5
"""An end of a column is isolated if the gap to the next value is this many times the range of the
rest. Such a value is trimmed however many cells it fills."""

_CLIP = 6
"""A swamped column is clipped to this many deviations of its inliers. Normal data never gets so
far."""

_EXPLAINED_SHARE = 0.25
_EXPLAINED_CELLS = 3
_EXPLAINED_CHI_SQUARED = 25
"""y explains which cells of a column are far out if its squared correlation with that, the number
of such cells and the χ² of the correlation reach these. Luck does not, even among many columns."""


def find_inliers(X: Features, whole: Moments, order: Tensor | None = None) -> Moments:
    """The moments of the inliers of each swamped column. Any other keeps those of the `whole`.

    Inliers must vary. So a feature that is truly rare, with one value nearly always, has none.
    `order` lists the rows at random, with any padding, which must be NaN, last.
    """
    if X.shape[0] > _TRIMMED_ROWS:
        if order is None:
            order = random_rows(torch.ones(X.shape[0], dtype=torch.bool, device=X.device))
        X = X.rows(order[:_TRIMMED_ROWS])
    return inliers_among(X, whole)


def inliers_among(sample: Features, whole: Moments) -> Moments:
    """`find_inliers` on any `sample` of the rows from which the `whole` moments were taken."""
    parts = [_trimmed(part, whole.of_columns(span)) for span, part in sample.parts()]
    return Moments.side_by_side(parts)


def _trimmed(sample: Features, whole: Moments) -> Moments:
    low_is_isolated, high_is_isolated = _isolated_ends(sample, whole)
    has_isolated_end = low_is_isolated | high_is_isolated
    reach = 3 - (whole.observed < _FEW_ROWS).long()

    inliers = whole
    is_shrinking = whole.deviation > 0
    for trim in range(_ROUNDS):
        # Leave out the end that is farther from the mean, or at first any that is isolated.
        to_low = inliers.mean - inliers.low
        to_high = inliers.high - inliers.mean
        drops_low = to_low > to_high
        drops_high = to_high > to_low
        if trim == 0:
            drops_low = torch.where(has_isolated_end, low_is_isolated, drops_low)
            drops_high = torch.where(has_isolated_end, high_is_isolated, drops_high)

        # Leave out what lies beyond the reach, too.
        radius = reach * inliers.deviation
        low = inliers.mean - radius
        high = inliers.mean + radius
        low = torch.where(drops_low, low.maximum(inliers.low), low)
        high = torch.where(drops_high, high.minimum(inliers.high), high)

        inner = sample.map(only_between, low, high).moments()
        shrinks = (inner.deviation > 0) & (inner.deviation < _SHRINKS * inliers.deviation)
        is_shrinking = is_shrinking & shrinks & (inner.observed >= _FEWEST_CELLS)
        inliers = inner.where(is_shrinking, inliers)
        if is_surely_false(is_shrinking):
            break

    is_swamped = inliers.deviation < _SWAMPED * whole.deviation
    if is_surely_false(is_swamped):
        return whole
    share = inliers.observed / sample.extent().observed.clamp_min(1)
    is_swamped = is_swamped & ((share > _LEAST_SHARE) | has_isolated_end)
    return inliers._replace(observed=share * whole.observed).where(is_swamped, whole)


def _isolated_ends(sample: Features, whole: Moments) -> tuple[Tensor, Tensor]:
    """Whether the lowest and the highest value of each column stand far apart from the rest.

    The interior is the cells between those two, and each end's gap to it is compared with a range.
    If the interior is most of the column, and varies, that is the interior's own range. Otherwise
    the range reaches to the opposite end, as in a column that is mostly zeros.
    """
    interior = sample.map(only_between, whole.low, whole.high).extent()
    n_sampled = whole.observed.clamp_max(sample.shape[0])
    is_most = (2 * interior.observed > n_sampled) & (interior.high > interior.low)
    rest_low = torch.where(is_most, interior.low, whole.low)
    rest_high = torch.where(is_most, interior.high, whole.high)
    has_interior = interior.observed > 0
    low_is_isolated = interior.low - whole.low > _GAP * (rest_high - interior.low)
    high_is_isolated = whole.high - interior.high > _GAP * (interior.high - rest_low)
    return low_is_isolated & has_interior, high_is_isolated & has_interior


def only_between(cells: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """The cells strictly between `low` and `high` as they are, and the others not finite."""
    if not is_readable(cells):
        return torch.where((cells > low) & (cells < high), cells, torch.nan)
    # On a CPU, dividing by ones and zeros is several times quicker than a boolean mask.
    is_above = torch.gt(cells, low, out=torch.empty_like(cells))
    is_below = torch.lt(cells, high, out=torch.empty_like(cells))
    return torch.div(cells, is_above.mul_(is_below), out=is_below)


class Clipping(NamedTuple):
    """Of each column, once its outliers are clipped. Every field has shape (d,)."""

    mean: Tensor
    remainder: Tensor
    """The mean is the sum of these two, which float32 may not be able to hold."""
    deviation: Tensor
    limit: Tensor
    """The largest z-score; infinite for a column that is not swamped."""


def clipping(whole: Moments, inliers: Moments) -> Clipping:
    """The statistics of each column if its outliers lay only `_CLIP` deviations from the inliers.

    They follow from the share q of the outliers, with no further pass over the data. In units of
    the inliers' deviation, and with c = `_CLIP`, the mean moves by qc, and the mean square
    becomes (1 − q) + qc². The variance is that mean square less (qc)².
    """
    share = (1 - inliers.observed / whole.observed.clamp_min(1)).relu()
    shift = _CLIP * share * (whole.mean - inliers.mean).sign()
    spread = (1 - share + share * _CLIP**2 - shift.square()).sqrt()
    is_swamped = inliers.deviation < whole.deviation
    return Clipping(
        mean=inliers.mean,
        remainder=inliers.remainder + shift * inliers.deviation,
        deviation=spread * inliers.deviation,
        limit=torch.where(is_swamped, (_CLIP - shift.abs()) / spread, torch.inf),
    )


def labels_explain(X: Features, low: Tensor, high: Tensor, labels: Sequence[Label]) -> Tensor:
    """For each column, whether y tells which of its cells lie outside the range `low` to `high`.

    Such cells are no outliers: they are what marks a class, or a high value of y.

    Parameters
    ----------
    X : Features of shape (n, d)
    low, high : Tensor of shape (d,)
    labels : sequence of Label
    """
    has_label = upload(is_labelled(labels), X.device, X.dtype)[:, None]
    Y = torch.cat([upload(label.values, X.device, X.dtype) for label in labels], dim=1)
    Y = Y / Y.norm(dim=0).clamp_min(1e-30)

    is_outside = X.map(_is_outside, low, high)
    products = is_outside.premultiplied(torch.cat([has_label, Y], dim=1).T)  # (1 + c, d)
    n_outside = products[0]
    n_labelled = has_label.sum().clamp_min(1)
    sum_of_squares = n_outside * (1 - n_outside / n_labelled)  # of the centred indicator
    r_squared = products[1:].square().amax(dim=0) / sum_of_squares.clamp_min(0.5)
    for label in labels:
        classes = upload(label.classes, X.device, X.dtype)
        r_squared = r_squared.maximum(_intraclass_correlation(is_outside, classes))
    return (
        (r_squared >= _EXPLAINED_SHARE)
        & (n_outside >= _EXPLAINED_CELLS)
        & (r_squared * n_labelled >= _EXPLAINED_CHI_SQUARED)
    )


def _intraclass_correlation(is_outside: Features, classes: Tensor) -> Tensor:
    """The share of each indicator's variance that lies between the one-hot `classes`.

    It is 1 for a marker of several classes, which no single one explains. With p for the share of
    rows that are outside, and q for that among their classmates, it is (q − p) / (1 − p). Unlike
    R², that does not grow with the number of classes.
    """
    sizes = classes.sum(dim=0)[:, None]  # (c, 1)
    counts = is_outside.premultiplied(classes.T)  # (c, d)
    n_outside = counts.sum(dim=0)
    p = n_outside / sizes.sum().clamp_min(1)
    q = (counts * (counts - 1) / (sizes - 1).clamp_min(1)).sum(dim=0) / n_outside.clamp_min(1)
    return (q - p) / (1 - p).clamp_min(1e-3)


def _is_outside(cells: Tensor, low: Tensor, high: Tensor) -> Tensor:
    return ((cells < low) | (cells > high)).to(cells.dtype)
