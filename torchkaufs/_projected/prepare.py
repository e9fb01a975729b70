"""The first half of the method: everything that depends on neither k nor the settings."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._core.features import Features
from .._core.indicators import JoinedFeatures
from .._core.repeats import DistinctRows
from .._core.status import Status
from .._core.tensors import upload
from .._core.tracing import RowCount
from ..kernels import Diffusion, Kernel
from .components import tempered
from .copies import are_copies, find_originals
from .factors import Factors, LinearPart, factors_of, rank_of
from .geometry import diffusion_factors, geometry_of
from .groups import GivenGroups, Grouping
from .imputation import imputed
from .labels import balanced, completed
from .luck import with_coincidences
from .replicates import sample_shares
from .scaling import shares_of, squashed, standardize, weighted
from .target import Supervision, guide_of, supervision_of, target_factor


class Prepared(NamedTuple):
    Z: Features
    column_weights: Tensor
    status: Tensor
    """Both of shape (d,)."""
    row_shares: Tensor
    sample_shares: Tensor
    """Both of shape (n,): each row's own share, and that of all its replicates together. A "sample"
    is here a group of replicates. In `DistinctRows.sampled_share` it is the random draw of rows."""
    n_rows: RowCount
    factors: Factors
    noise_share: Tensor | None
    """Of the variance, what does not stand above the noise. None without a diffusion kernel."""
    supervision: Supervision | None
    grouping: Grouping | None


class Known(NamedTuple):
    """What an estimator may know beyond X, y and the weights. The function knows none of it."""

    is_numeric: Tensor | None = None
    """For the columns of X in this process, False for those that are excluded or categorical."""
    indicators: Features | None = None
    """Those of the categorical columns. They follow the columns of X, and count in d."""
    coverage: float = 0.0
    """With those, the share of all possible rows that occurs."""
    status: Tensor | None = None
    """Shape (d,): which columns are kept or excluded."""
    preference: Tensor | None = None
    """The columns in the order in which they should stand for their copies."""
    groups: GivenGroups | None = None
    confounders: Tensor | None = None
    """Shape (n, b)."""
    other_factors: Callable[[Tensor, int], dict[int, Tensor]] | None = None
    """From the copies and the rank, the factors of the kernels that are no diffusion kernels, by
    their positions. It may leave a kernel out."""


def prepare(
    rows: DistinctRows,
    kernels: Sequence[Kernel],
    dtype: torch.dtype,
    device: torch.device,
    known: Known,
) -> Prepared:
    """Standardise the columns and factorise the kernels, in `dtype` and on `device`."""
    shards = rows.X.shards
    n_rows = rows.n_rows._replace(value=upload(rows.n_rows.value, device))
    row_shares = shares_of(upload(rows.weights, device, dtype))
    labels = [label.to(dtype, device) for label in rows.labels]

    # 1. The columns: scale them, weigh them, and find the copies.
    features = squashed(rows, dtype, device, known.is_numeric)
    if known.confounders is not None:
        features = imputed(features, rows, row_shares, known.confounders)
    if known.indicators is not None:
        features = JoinedFeatures(features, known.indicators.held_if_affordable())
    Z, column_weights = standardize(features, row_shares, known.confounders)
    originals = shards.share(find_originals(Z, known.preference))
    is_copy = are_copies(originals)

    # 2. The kernels' own factors.
    rank = min(rank_of(len(kernels)), n_rows.size)
    by_position = known.other_factors(is_copy, rank) if known.other_factors else {}
    diffusions = {j: kernel for j, kernel in enumerate(kernels) if isinstance(kernel, Diffusion)}
    geometry = None
    if diffusions:
        weights = tempered(column_weights * ~is_copy)
        if known.groups is not None:
            weights = known.groups.in_kernels(weights)
        order = upload(rows.order, device)
        geometry = geometry_of(
            Z, weights, row_shares, n_rows, order, labels, [*diffusions.values()]
        )
        guide = guide_of(labels, n_rows.value, known.confounders) if labels else None
        by_position = by_position | diffusion_factors(diffusions, geometry, guide, rank)
    positions = sorted(by_position)
    own_factors = torch.stack([by_position[position] for position in positions])  # (N, rank, n)

    # 3. The factor of y. The labels change the shares of the rows, and so Z as well.
    target = None
    supervision = None
    if labels:
        is_used = row_shares > 0
        # A view places the rows as points. Near rows are held out together: near in the components,
        # or in the kernels' factors if there is no diffusion kernel, and so no geometry.
        factor_points = weighted(own_factors, shares_of(is_used.to(dtype))).flatten(0, 1).T
        views = [factor_points]
        points_for_holding_out = factor_points
        if geometry is not None:
            views.append(geometry.signal.points)
            points_for_holding_out = geometry.signal.points
        Y, trusted_weights = completed(labels, views, Z, row_shares)
        balanced_weights = balanced(labels, shares_of(trusted_weights), rows.sampled_share)
        row_shares = shards.share(shares_of(balanced_weights))
        target = target_factor(Y, row_shares, known.confounders)
        supervision = supervision_of(labels, points_for_holding_out, is_used)
        Z, column_weights = standardize(features, row_shares, known.confounders)

    # 4. All factors together, with the linear part.
    linear = None
    noise_share = None
    shares_with_replicates = row_shares
    if geometry is not None:
        linear = LinearPart.of(geometry.components, geometry.signal)
        noise_share = 1 - geometry.signal.share
        shares_with_replicates = sample_shares(row_shares, geometry.stands_for)
    if known.coverage:
        shares_with_replicates = with_coincidences(shares_with_replicates, known.coverage)
    is_diffusion = [position in diffusions for position in positions]
    factors = factors_of(own_factors, positions, is_diffusion, linear, target, row_shares)

    grouping = None
    if known.groups is not None:
        grouping = Grouping.of(known.groups.codes, Z, column_weights)
        is_copy = grouping.copies(originals)
    return Prepared(
        Z=Z,
        column_weights=column_weights * ~is_copy,
        status=_status(is_copy, column_weights == 0, known.status),
        row_shares=row_shares,
        sample_shares=shares_with_replicates,
        n_rows=n_rows,
        factors=factors,
        noise_share=noise_share,
        supervision=supervision,
        grouping=grouping,
    )


def _status(is_copy: Tensor, is_constant: Tensor, given: Tensor | None) -> Tensor:
    found = torch.where(is_copy, Status.COPY, Status.ELIGIBLE)
    found = found.masked_fill(is_constant, Status.CONSTANT)
    return found if given is None else torch.where(given == Status.ELIGIBLE, found, given)
