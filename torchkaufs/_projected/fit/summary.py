"""What an estimator reports beside its picks: W, H and the normalized alignment."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._core.features import Features, ProjectedFeatures
from ..._core.indicators import JoinedFeatures
from ..._core.inliers import Clipping, clipping
from ..._core.moments import Moments
from ..._core.precision import plain_arithmetic
from ..._core.shards import ONE_PROCESS
from ..._core.tensors import divide, download, upload
from ..._fitting.alignment import Summary
from ..._fitting.decoder import local_picks, ridge_decoder, with_exact_picks
from ..._input.data import Data
from ..._input.sparse import SparseFeatures

_MOST_AT_ONCE = 256
"""With more picks, H costs several times the selection, and few callers read it."""


class ZScores(NamedTuple):
    """How to make plain z-scores of the distinct rows, with no tanh. All of it is on the host."""

    places: np.ndarray
    """Of the distinct rows in the sample."""
    clipping: Clipping
    confounder_basis: np.ndarray
    """Orthonormal columns on those rows; none if there are no confounders."""

    @classmethod
    def of(cls, data: Data) -> "ZScores":
        distinct = data.distinct
        assert distinct is not None
        places, whole, inliers = download(
            distinct.indices, torch.stack(distinct.moments), torch.stack(distinct.inliers)
        )
        on_host = (Moments(*torch.from_numpy(fields)).on_host() for fields in (whole, inliers))
        basis = np.empty((len(places), 0))
        if data.confounders is not None:
            basis = data.confounders.basis(data.sample.row_indices()[places])
        return cls(places, clipping(*on_host), basis)

    def features(self, data: Data, column_scale: Tensor | None = None) -> Features:
        """Of the `Candidates`: clipped, less what confounders explain, and times `column_scale`.

        Indicators are only centred. Two different levels are then as far apart as two typical cells
        of a numeric column.
        """
        mean, remainder, deviation, limit = self.clipping
        factor = divide(data.is_numeric.double(), deviation)
        Z = data.scaled(mean + remainder, factor, limit, places=self.places, is_quick=True)
        indicators = data.indicators()
        if indicators is not None:
            Z = JoinedFeatures(Z, indicators.map(torch.sub, indicators.moments().mean))
        if column_scale is None:
            column_scale = torch.ones(Z.shape[1], dtype=Z.dtype, device=Z.device)
        return ProjectedFeatures(Z, upload(self.confounder_basis, Z.device, Z.dtype), column_scale)


def summary(
    data: Data, z_scores: ZScores, row_shares: Tensor, T: Tensor, selected: Tensor, scores: Tensor
) -> tuple[Tensor, Tensor, Summary | Callable[[], Summary]]:
    """The picked columns of X and their scores on the host, and the rest.

    `selected` holds `Candidates`, and T is the factor of the mixed kernel.

    For a large k the rest is a function, to be called if anyone asks. It holds a copy of the
    sample, so that is done only if the copy is not much larger than H would be.
    """
    k = len(selected)
    copy_is_small = isinstance(data.sample.X, SparseFeatures) or data.n_rows <= 2 * k
    if k <= _MOST_AT_ONCE or not copy_is_small or data.shards is not ONE_PROCESS:
        return _summary(data, z_scores, row_shares, T, selected, scores)

    copy = data.detached()
    row_shares, T, selected, scores = map(
        torch.from_numpy, download(row_shares, T, selected, scores)
    )
    picks = _columns_of_x(data, selected)
    return picks, scores, lambda: _summary(copy, z_scores, row_shares, T, selected, scores)[2]


def _columns_of_x(data: Data, selected: Tensor) -> Tensor:
    return selected[selected < data.n_features] if data.levels else selected


@plain_arithmetic()
def _summary(
    data: Data, z_scores: ZScores, row_shares: Tensor, T: Tensor, selected: Tensor, scores: Tensor
) -> tuple[Tensor, Tensor, Summary]:
    # The paper's Definition 3, ⟨K, UUᵀ⟩ / (‖K‖ ‖UUᵀ‖), for the picked columns U and K = TᵀT.
    U = z_scores.features(data).take(selected)  # (n, k)
    U = (U - row_shares @ U) * row_shares.sqrt()[:, None]
    gram = U.T @ U if len(selected) <= len(U) else U @ U.T  # both have the same norm
    alignment = divide((T @ U).square().sum(), (T @ T.T).norm() * gram.norm())

    selected = _columns_of_x(data, selected)
    decoder = ridge_decoder(data, selected)
    H, picks, host_scores, host_alignment = download(decoder, selected, scores, alignment)
    H = with_exact_picks(H, data, picks)
    W = np.zeros(H.shape[::-1], H.dtype)
    ranks, columns = local_picks(data, picks)
    W[columns, ranks] = 1
    rest = Summary(W=W, H=H, decoder=H, alignment=min(1.0, float(host_alignment)))
    return torch.from_numpy(picks), torch.from_numpy(host_scores), rest
