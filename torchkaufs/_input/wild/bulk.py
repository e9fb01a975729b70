"""The bulk of a column: its cells less the few that hold nearly all of its variance.

One wild cell inflates a standard deviation until all other cells have the same z-score. Medians
would not mind, but they need a sort, and see no spread in a column that is mostly zeros.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._core.tensors import divide
from ..bounds import Bounds
from ..moments import Moments
from ..sources import Source

_ROUNDS = 4
_SHRINKS = 0.5
"""A trim that leaves less of the deviation may have uncovered further wild cells."""
_SWAMPED = 0.2
"""A column is swamped if its bulk has less than this share of its deviation."""
_FEWEST_CELLS, _LEAST_SHARE = 5, 0.6
_FEW_ROWS = 64
"""Among fewer, a handful of wild cells are too large a share to lie 3 deviations out."""
_CLIP = 6
NUDGE = 1e-3
"""A bound that must leave a value out lies this share of the way from it to the mean."""

_CODES = np.array(
    [
        *(sign * (10.0**n - 1) for n in range(3, 16) for sign in (1, -1)),
        *(sign * (10.0**n - 10.0**-m) for n in (3, 4, 5, 6) for m in (1, 2) for sign in (1, -1)),
        *(-99, -99.9, -99.99, -999.25, -8888, -7777, -32768, -32767, 32767, 65535),
    ]
)


def looks_like_code(values: np.ndarray) -> np.ndarray:
    """Whether instruments write each for "no value": nines, or the limit of a number format."""
    rounded = np.abs(values).clip(max=1e30).astype(np.float32) * np.sign(values)
    is_limit = np.isin(np.abs(rounded), [2**31, 2**32, 2.0**63]) | (np.abs(rounded) >= 9.9e29)
    return is_limit | np.isin(rounded, _CODES.astype(np.float32))


def find_bulk(source: Source, moments: Moments) -> Moments:
    """The moments of the bulk of each swamped column. Any other column keeps its own.

    A bulk must vary. So a feature that is truly rare, with one value nearly always, has none.
    """
    bulk, active = moments, torch.arange(len(moments.mean), device="cpu")
    for _ in range(_ROUNDS if moments.count > _FEWEST_CELLS else 0):
        outer = bulk[active]
        inner = source.moments_within(_trim(outer), active)
        shrinks = (inner.deviation > 0) & (inner.deviation < _SHRINKS * outer.deviation)
        shrinks &= inner.observed >= _FEWEST_CELLS
        if not len(active := active[shrinks]):
            break
        bulk = bulk.updated(active, inner[shrinks])
    has_code = looks_like_code(torch.stack([moments.low, moments.high]).numpy()).any(0)
    is_swamped = bulk.deviation < _SWAMPED * moments.deviation
    is_swamped &= (bulk.observed > _LEAST_SHARE * moments.observed) | torch.from_numpy(has_code)
    return moments.updated(is_swamped, bulk[is_swamped])


def _trim(moments: Moments) -> Bounds:
    """Three deviations; less the farthest value and any code, however much they fill."""
    mean, low, high = moments.mean, moments.low, moments.high
    reach = (3 if moments.count >= _FEW_ROWS else 2) * moments.deviation
    is_farthest = torch.stack([mean - low > high - mean, high - mean > mean - low])
    ends = torch.stack([low, high])
    is_out = is_farthest | torch.from_numpy(looks_like_code(ends.numpy()))
    low, high = torch.where(is_out, ends.lerp(mean, NUDGE), ends)
    return Bounds(low.maximum(mean - reach), high.minimum(mean + reach))


class Scaling(NamedTuple):
    mean: Tensor
    deviation: Tensor
    limit: Tensor
    """Of the z-scores; infinite where the column is not swamped."""


def clipped_scaling(moments: Moments, bulk: Moments) -> Scaling:
    """That of each column when it is clipped to 6 deviations of its bulk."""
    share = 1 - divide(bulk.observed, moments.observed)
    shift = _CLIP * share * (moments.mean - bulk.mean).sign()
    spread = (1 - share + _CLIP**2 * share - shift.square()).sqrt()
    limit = torch.where(bulk.deviation < moments.deviation, (_CLIP - shift.abs()) / spread, np.inf)
    return Scaling(bulk.mean + shift * bulk.deviation, spread * bulk.deviation, limit)
