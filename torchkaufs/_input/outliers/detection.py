"""The clear cases of outliers: rows in other units, and sentinels that stand for "no value".

The method itself clips what lies far from a column's inliers, without a word. That happens in clean
counts and heavy tails too. So it takes more evidence for a far cell to be reported, and to be left
out of the statistics that the caller sees.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._core.inliers import inliers_among, labels_explain
from ..._core.moments import Moments
from ..._core.repeats import DistinctRows
from ..._core.shards import Shards
from ..._core.tensors import to_numpy, upload
from ..sampling import Sample
from ..stored import Bounds, Cells, StoredFeatures
from .sentinels import looks_like_sentinel

_FAR = 10
_VERY_FAR = 100
_BEYOND_ANY_TAIL = 1e5
"""In units of a column's reach, which is the distance from the mean of its inliers to their farther
end. Only far cells are looked at, and the farther one is, the less other evidence it takes."""

_SEVERAL = 3
"""So many cells, or columns, are no coincidence."""

_MANY = 8
"""In a wide table, fewer cells of a sparse row may be far out by chance."""

_ROW_SHARE = 1 / 3
"""Of its cells other than 0, an outlying row has at least this share far out."""

_MOST_ROWS = 0.25
"""A larger share of the rows is a group of samples, and not outliers."""

_LIGHT_TAIL = 5
"""Inliers that end within this many deviations give no reason to expect a far cell."""

_ENOUGH_CELLS = 20
"""Fewer say too little about a column to call one of them an outlier."""

_NUDGE = 1e-3
"""A bound that must leave a value out lies this share of the way from it to the mean."""

_UNSEEN = -1
"""The row of a value that went by in a stream, outside the sample."""


class Outliers(NamedTuple):
    rows: np.ndarray
    """Among the caller's rows; the same in every process."""
    cells: Cells
    """Outside those rows, in the local columns. A sentinel may be listed once for its column."""
    inliers: Moments
    """Those from which they lie far."""

    def repaired(self, sample: Sample) -> tuple[Sample, Moments, np.ndarray]:
        """The sample without the outlying rows, and with the outlying cells missing.

        Also returns its moments, and the places of the rows that stay. In its scan, a column with
        an outlier has the moments of the repaired sample.
        """
        d = sample.X.shape[1]
        is_spoilt = np.isin(np.arange(d), self.cells.columns) | (len(self.rows) > 0)
        if len(self.cells.values):
            sample = sample._replace(X=sample.X.blanked(self._bounds()), whole=None)
        places = np.flatnonzero(~np.isin(sample.row_indices(), self.rows))
        if len(self.rows):
            sample = sample.subset(places)
        moments = sample.X.scan().moments
        of_all_rows = moments.where(torch.from_numpy(is_spoilt), sample.scan.moments)
        return sample._replace(scan=sample.scan._replace(moments=of_all_rows)), moments, places

    def _bounds(self) -> Bounds:
        """For each column, the widest interval that leaves its outlying cells out."""
        _, columns, values = self.cells
        means = self.inliers.mean.numpy()[columns]
        ends = values + _NUDGE * (means - values)
        is_low = values < means
        bounds = Bounds.none(len(self.inliers.mean))
        np.maximum.at(bounds.low.numpy(), columns[is_low], ends[is_low])
        np.minimum.at(bounds.high.numpy(), columns[~is_low], ends[~is_low])
        return bounds


def find_outliers(
    sample: Sample, distinct: DistinctRows, ignored: Tensor, shards: Shards
) -> Outliers:
    """The outliers outside the `ignored` columns. Every process must call it."""
    outliers = _outliers(sample, distinct, distinct.inliers.on_host(), ignored, shards)
    if not any(shards.gather(len(outliers.rows) + len(outliers.cells.values))):
        return outliers
    # The method measures its inliers on a few rows, which may miss the start of a long tail. A
    # report needs more certainty, so it takes them from all rows.
    inliers = inliers_among(distinct.X, distinct.moments).on_host()
    return _outliers(sample, distinct, inliers, ignored, shards)


def _outliers(
    sample: Sample, distinct: DistinctRows, inliers: Moments, ignored: Tensor, shards: Shards
) -> Outliers:
    reach = (inliers.high - inliers.mean).maximum(inliers.mean - inliers.low)
    reach = reach.masked_fill(ignored | (inliers.deviation == 0), torch.inf)
    fence = Bounds(inliers.mean - _FAR * reach, inliers.mean + _FAR * reach)
    far = _far_cells(sample, fence)
    if not any(shards.gather(len(far.values))):
        return Outliers(far.rows, far, inliers)

    # First the rows, of which sentinels are no sign.
    is_sentinel = looks_like_sentinel(far.values)
    rows = _outlying_rows(sample, far.where(~is_sentinel), far.where(is_sentinel), ignored, shards)
    is_in_other_row = ~np.isin(far.rows, rows)
    sentinels = far.where(is_sentinel & is_in_other_row)

    # Then the other cells. A repeated row is no further evidence, and a marker of y no outlier.
    repeats = np.delete(sample.row_indices(), to_numpy(distinct.indices))
    doubtful = far.where(~is_sentinel & is_in_other_row & ~np.isin(far.rows, repeats))
    if distinct.labels and len(doubtful.values):
        low, high = upload(torch.stack(fence), distinct.X.device, distinct.X.dtype)
        is_marker = to_numpy(labels_explain(distinct.X, low, high, distinct.labels))
        doubtful = doubtful.where(~is_marker[doubtful.columns])
    is_clear = _stand_alone(doubtful, inliers, reach.numpy())
    is_unseen = doubtful.rows == _UNSEEN
    if (is_clear & is_unseen).sum() >= _SEVERAL:  # the trace of an outlying row
        is_clear |= is_unseen

    # A value that is a sentinel in some columns is one wherever it is the lowest or the highest.
    found_here = {*sentinels.values.tolist(), *_shared_values(doubtful, inliers, reach.numpy())}
    codes = np.array(sorted(set().union(*shards.gather(found_here))))
    is_clear |= np.isin(doubtful.values, codes)
    ends = _ends(sample.scan.moments, ~ignored)
    coded_ends = ends.where(np.isin(ends.values, codes))
    return Outliers(rows, Cells.joined([sentinels, doubtful.where(is_clear), coded_ends]), inliers)


def _far_cells(sample: Sample, fence: Bounds) -> Cells:
    """The cells outside the `fence`. Of rows that have gone by, only the ends are known."""
    whole = sample.scan.moments
    columns = np.flatnonzero((whole.low < fence.low) | (whole.high > fence.high))
    if not len(columns):
        return Cells.joined([])
    X, rows = _readable_rows(sample)
    cells = X.cells_outside(fence, columns)
    if rows is None:
        return cells
    ends = _ends(whole, torch.ones_like(whole.low, dtype=torch.bool))
    is_new = fence.excludes(ends.values, ends.columns) & ~np.isin(ends.values, cells.values)
    return Cells.joined([cells._replace(rows=rows[cells.rows]), ends.where(is_new)])


def _readable_rows(sample: Sample) -> tuple[StoredFeatures, np.ndarray | None]:
    """The most rows that can still be read, and which they are; None for all."""
    return (sample.X, sample.rows) if sample.whole is None else (sample.whole, None)


def _ends(moments: Moments, is_wanted: Tensor) -> Cells:
    """The lowest and the highest value of each wanted column that varies, other than 0."""
    columns = np.flatnonzero(is_wanted & (moments.low < moments.high))
    values = np.concatenate([moments.low.numpy()[columns], moments.high.numpy()[columns]])
    return Cells(np.full(len(values), _UNSEEN), np.tile(columns, 2), values).where(values != 0)


def _outlying_rows(
    sample: Sample, far: Cells, sentinels: Cells, ignored: Tensor, shards: Shards
) -> np.ndarray:
    """The rows that look as if they were in other units. Those leave a 0 as it is."""
    n_far = sum(shards.gather(Counter(far.rows[far.rows != _UNSEEN].tolist())), Counter())
    n_columns = sum(shards.gather(int((~ignored).sum())))
    fewest = np.clip(_ROW_SHARE * n_columns, _SEVERAL, _MANY)
    suspects = np.array(sorted(row for row in n_far if n_far[row] >= fewest), np.int64)
    if not len(suspects):
        return suspects

    X, rows = _readable_rows(sample)
    places = suspects if rows is None else rows.searchsorted(suspects)
    n_filled = to_numpy(X.rows(places).row_sums(_is_filled, upload(~ignored, X.device)))
    n_sentinels = Counter(sentinels.rows.tolist())
    n_values = sum(shards.gather(n_filled - [n_sentinels[row] for row in suspects]))
    outlying = suspects[np.array([n_far[row] for row in suspects]) >= _ROW_SHARE * n_values]
    return outlying if len(outlying) <= _MOST_ROWS * X.shape[0] else outlying[:0]


def _is_filled(cells: Tensor, is_counted: Tensor) -> Tensor:
    return ((cells.abs() > 0) & is_counted).long()


def _stand_alone(far: Cells, inliers: Moments, reach: np.ndarray) -> np.ndarray:
    """Whether each far cell is an outlier on the evidence of its own column."""
    low = inliers.low.numpy()[far.columns]
    high = inliers.high.numpy()[far.columns]
    deviation = inliers.deviation.numpy()[far.columns]
    observed = inliers.observed.numpy()[far.columns]
    n_far = np.bincount(far.columns)[far.columns]
    distances = _distances(far, inliers, reach)
    is_very_far = distances > _VERY_FAR

    is_rare = n_far <= np.maximum(_SEVERAL, observed / 50)
    has_light_tails = (reach[far.columns] < _LIGHT_TAIL * deviation) & (observed >= _ENOUGH_CELLS)
    # A value that makes up a third of a column's far cells is a code, and not the end of a tail.
    recurrences = np.zeros(len(far.values))
    recurrences[is_very_far] = _recurrences(far.where(is_very_far))
    recurs = recurrences >= np.maximum(_SEVERAL, n_far / 3)
    # Small whole counts do not show how long their tail is.
    are_small_counts = (low == 0) & (high < 20) & (high % 1 == 0)

    is_lone = is_very_far & ~are_small_counts & (recurs | (is_rare & has_light_tails))
    is_absurd = (distances > _BEYOND_ANY_TAIL) & (recurs | is_rare)
    has_wrong_sign = (far.values < 0) & (low >= 0) & (observed >= _ENOUGH_CELLS)
    return is_lone | is_absurd | has_wrong_sign


def _shared_values(far: Cells, inliers: Moments, reach: np.ndarray) -> list[float]:
    """The values that are very far out in several columns, and ordinary in hardly any."""
    very_far = far.where(_distances(far, inliers, reach) > _VERY_FAR)
    values, which = np.unique(very_far.values, return_inverse=True)
    # The cells with one value in one column add up to 1.
    n_columns_far = np.bincount(which, 1 / _recurrences(very_far), len(values)).round()
    varies = inliers.deviation > 0
    lows = np.sort(inliers.low[varies].numpy())
    highs = np.sort(inliers.high[varies].numpy())
    n_columns_ordinary = lows.searchsorted(values, side="right") - highs.searchsorted(values)
    return values[(n_columns_far >= _SEVERAL) & (n_columns_far > 4 * n_columns_ordinary)].tolist()


def _recurrences(cells: Cells) -> np.ndarray:
    """For each cell, how many of the `cells` have its value in its column."""
    _, value_codes = np.unique(cells.values, return_inverse=True)
    pairs = cells.columns.astype(np.int64) * len(value_codes) + value_codes
    _, which, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    return counts[which]


def _distances(far: Cells, inliers: Moments, reach: np.ndarray) -> np.ndarray:
    """From the mean of the inliers, in units of their reach."""
    return np.abs(far.values - inliers.mean.numpy()[far.columns]) / reach[far.columns]
