"""The checked data of one fit, and the forms in which the methods read it."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from .._core.features import DenseFeatures, Features
from .._core.moments import Moments
from .._core.repeats import DistinctRows
from .._core.shards import Shards
from .._core.status import Status
from .._core.tensors import CPU, divide, to_host, upload
from ..kernels._base import Samples
from .known.confounders import Confounders
from .known.costs import Costs
from .known.groups import Groups
from .known.target import Target
from .levels import Levels
from .sampling import Sample
from .scan import Names

_LARGEST_FOR_FLOAT32 = 1e30
"""With a larger shift or factor, a column is scaled in float64 even if float32 holds its cells."""


@dataclass
class Data:
    sample: Sample
    moments: Moments
    """Of the sampled rows, on the host."""
    distinct: DistinctRows | None
    """The sampled rows as the default method takes them. Other methods have None."""
    names: Names
    host_status: Tensor
    """Of the local columns."""
    counts: Counter[int]
    """Of the columns in each status, over all processes."""
    levels: Levels | None
    """Those of any categorical columns. Such a column has a mean and a deviation of 0."""
    groups: Groups | None
    costs: Costs | None
    confounders: Confounders | None
    target: Target | None
    """On the sampled rows."""
    dtype: torch.dtype
    device: torch.device
    seed: int
    shards: Shards

    @property
    def n_rows(self) -> int:
        """In the sample."""
        return self.sample.X.shape[0]

    @property
    def n_features(self) -> int:
        """Over all processes."""
        return self.counts.total()

    @property
    def choices(self) -> Counter[int]:
        """The `counts` of what is selected whole: the groups, if there are any."""
        return Counter(self.groups.amax(self.host_status).tolist()) if self.groups else self.counts

    @cached_property
    def status(self) -> Tensor:
        return upload(self.host_status, self.device)

    @property
    def is_numeric(self) -> Tensor:
        """For the local columns, on the host: whether one is neither excluded nor categorical."""
        is_included = self.host_status != Status.EXCLUDED
        return is_included & ~self.levels.is_categorical if self.levels else is_included

    def indicators(self) -> Features | None:
        """Those of all levels, on the distinct rows; None if there are none."""
        if self.levels is None or not self.levels.n_indicators.any():
            return None
        return self.levels.indicators(self.dtype, self.device)

    @cached_property
    def confounder_basis(self) -> np.ndarray:
        """Orthonormal columns on the sampled rows; none if there are no confounders."""
        if self.confounders is None:
            return np.empty((self.n_rows, 0))
        return self.confounders.basis(self.sample.rows)

    @cached_property
    def raw(self) -> Features:
        """The values as given, for many passes. Excluded columns are 0."""
        return self.scaled(torch.zeros_like(self.moments.mean), self._included).held_if_affordable()

    @cached_property
    def z_scores(self) -> Features:
        """Read as they are needed. Constant and excluded columns are 0."""
        return self.scaled(self.moments.mean, divide(self._included, self.moments.deviation))

    @cached_property
    def standardized(self) -> Features:
        """The `z_scores` for many passes, with each column signed so that its long tail points up.

        Where W mixes columns with non-negative weights, their signs would otherwise matter.
        """
        Z = self.z_scores.held_if_affordable()
        # The first row settles the sign of a symmetric column.
        skew = Z.per_column(lambda block: block.pow(3).mean(dim=0) + 1e-4 * block[0])
        signs = torch.where(skew < 0, -1.0, 1.0)
        if isinstance(Z, DenseFeatures):
            Z.values.mul_(signs)
            return Z
        factor = divide(self._included, self.moments.deviation)
        return self.scaled(self.moments.mean, factor * to_host(signs))

    @property
    def _included(self) -> Tensor:
        return self.is_numeric.double()

    def scaled(
        self,
        shift: Tensor,
        factor: Tensor,
        limit: Tensor | None = None,
        *,
        places: np.ndarray | None = None,
        device: torch.device | None = None,
        is_quick: bool = False,
    ) -> Features:
        """(X − shift) × factor held within ± `limit`, on the sampled rows or those at `places`.

        Missing cells are 0. The first three arguments are in float64 on the host. The result is
        rounded to the fit's dtype only at the end, so units leave no trace. `is_quick` allows
        float32 throughout, if that holds the cells.
        """
        X = self.sample.X
        if places is not None and len(places) < self.n_rows:
            X = X.rows(places)
        if is_quick and max(shift.abs().max(), factor.abs().max()) < _LARGEST_FOR_FLOAT32:
            X = X.narrowed(self.dtype)
        rounded_shift = shift.to(X.dtype)
        offset = (rounded_shift - shift) * factor  # makes up for that rounding
        terms = [rounded_shift.double(), factor, offset] + ([] if limit is None else [limit])
        parameters = upload(torch.stack(terms), X.device, X.dtype)
        return X.map(_scale, *parameters, dtype=self.dtype, device=device or self.device)

    def samples(self, X: Features, *, is_centered: bool = False) -> Samples:
        """A form `X` of this data, for kernels."""
        return Samples(X, self.sample.rows, self.sample.scan.n_rows, is_centered=is_centered)

    def on_rows(self, places: np.ndarray) -> "Data":
        """The same problem on some of the sampled rows, for a method that takes no labels."""
        sample = self.sample.subset(places)
        return replace(self, sample=sample, moments=sample.X.scan().moments, distinct=None)

    def detached(self) -> "Data":
        """On the host, with a copy of the sampled rows, so that the caller may change X."""
        sample = self.sample._replace(X=self.sample.X.detached(), whole=None)
        return replace(self, sample=sample, distinct=None, device=CPU)


def _scale(
    cells: Tensor, shift: Tensor, factor: Tensor, offset: Tensor, limit: Tensor | None = None
) -> Tensor:
    scaled = (cells - shift).mul_(factor).add_(offset).nan_to_num_(0, 0, 0)
    return scaled if limit is None else scaled.clamp_(-limit, limit)
