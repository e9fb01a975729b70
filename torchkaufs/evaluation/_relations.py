"""How every column relates to the picks of a fitted selector, with no d × d matrix."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from sklearn.base import clone
from torch import Tensor

from .._core.features import Features, ProjectedFeatures
from .._core.memory import spans
from .._core.status import Status
from .._core.tensors import divide, to_numpy, upload
from .._core.wording import warning_once
from .._input.known.target import Target
from .._projected.copies import are_copies, find_originals
from .._selectors.aligning import AlignmentSelector
from .._selectors.base import BaseSelector, check_selector
from .._selectors.transforming import check_columns
from ._associations import LevelSpaces
from ._effects import extreme_classes
from ._score_names import class_names

_MOST_IN_ORDER = 512
"""The curve of the rebuilt variance ends here, since its QR is quadratic in the picks."""
_LEAST_LEFT = 1e-4
"""A column with less of its variance left, after the confounders or in some rows, is constant up
to float32's rounding."""
_FEWEST_SHARED_ROWS = 10
_LEAST_SHARED = 0.1
"""Of a pick's observed rows. On fewer, some column among many correlates highly by luck."""


class Closest(NamedTuple):
    column: np.ndarray
    """−1 where there is none."""
    correlation: np.ndarray


class _UnitColumns(NamedTuple):
    Z: Features
    """Centred and of unit length, with 0 for a missing cell. Excluded columns are there too, and
    categorical ones are 0."""
    varies: Tensor
    """False for a categorical column."""


def fitted(
    selector: Any, X: Any, y: Any, confounders: Any, sample_weight: Any = None
) -> BaseSelector:
    """The selector if it is fitted, and otherwise a fitted clone."""
    check_selector(selector)
    if hasattr(selector, "selected_"):
        return selector
    selector = clone(selector)
    weights = _weights_for(selector, sample_weight)
    return selector._fit(selector._load(X, y, confounders, sample_weight=weights))


def _weights_for(selector: BaseSelector, sample_weight: np.ndarray | None) -> np.ndarray | None:
    """A baseline cannot weigh rows, but it can do without those of weight 0."""
    if sample_weight is None or isinstance(selector, AlignmentSelector):
        return sample_weight
    return (sample_weight > 0).astype(float)


class Relations:
    """On the rows that a fit would use, less clear outliers and what the confounders explain.

    Each row that has any weight counts once.
    """

    def __init__(
        self,
        selector: BaseSelector,
        X: Any,
        confounders: Any,
        sample_weight: np.ndarray | None = None,
        warn: bool = False,
    ) -> None:
        parameters = selector.get_params()
        plain: dict[str, Any] = {
            "supervised": False,
            "feature_costs": None,
            "budget": None,
            "verbose": False,
        }
        if parameters.get("random_state") is None:
            plain["random_state"] = 0
        reader = clone(selector)
        reader.set_params(**{name: plain[name] for name in plain.keys() & parameters})
        is_used = None if sample_weight is None else (sample_weight > 0).astype(float)
        with warning_once(already=not warn):
            data = reader._load(X, None, confounders, sample_weight=is_used)
        given_names = data.names if hasattr(selector, "feature_names_in_") else None
        check_columns(selector, given_names, data.n_features, warn=False)

        names = getattr(selector, "feature_names_in_", data.names)
        self.data = data
        self.names = [f"x{j}" for j in range(data.n_features)] if names is None else list(names)
        self.picks = selector.selected_
        self.status = data.host_status.numpy()
        is_partial = (data.moments.observed > 0) & (data.moments.observed < data.n_rows)
        self.has_gaps = bool(is_partial.any())

    @cached_property
    def _unit(self) -> _UnitColumns:
        moments = self.data.moments
        lengths = moments.deviation * moments.observed.sqrt()
        factor = divide(torch.ones_like(lengths), lengths)
        Z = self.data.scaled(moments.mean.nan_to_num(0, 0, 0), factor).held_if_affordable()
        variance = self._on_device(factor > 0)
        basis = self._on_device(self.data.confounder_basis)
        if not basis.shape[1]:
            return _UnitColumns(Z, variance > 0)
        left = variance - (basis.T @ Z).square_().sum(dim=0)
        varies = left > _LEAST_LEFT
        rescaling = divide(torch.ones_like(left), left.sqrt() * varies)
        return _UnitColumns(ProjectedFeatures(Z, basis, rescaling), varies)

    @cached_property
    def level_spaces(self) -> LevelSpaces | None:
        return LevelSpaces(self.data) if self.data.levels else None

    @cached_property
    def _varies(self) -> Tensor:
        """For numeric and categorical columns alike."""
        levels = self.level_spaces
        return self._unit.varies if levels is None else self._unit.varies | (levels.ranks > 0)

    def _spanning(self, count: int) -> tuple[Tensor, np.ndarray]:
        """Columns that span the first `count` picks, in order; and where those of each end."""
        picked = self._picked[:, :count]
        levels = self.level_spaces
        if levels is None:
            return picked, np.arange(picked.shape[1]) + 1
        parts = [
            levels.basis_of(pick) if pick in levels.owners else picked[:, [place]]
            for place, pick in enumerate(self.picks[:count])
        ]
        return torch.cat(parts, dim=1), np.cumsum([part.shape[1] for part in parts])

    def _explained(self, vectors: Tensor) -> Tensor:
        """The share of each column that each of v orthonormal vectors explains; (v, d)."""
        shares = (vectors.T @ self._unit.Z).square_()
        levels = self.level_spaces
        return (
            shares
            if levels is None
            else shares + divide(levels.explained_by(vectors), levels.ranks)
        )

    def _associations(self, span: slice) -> Tensor | float:
        """Of some picks with every column, where one of the two is categorical; otherwise 0."""
        if self.level_spaces is None:
            return 0.0
        return self.level_spaces.associations(self.picks[span], self._picked[:, span], self._unit.Z)

    @cached_property
    def _picked(self) -> Tensor:
        return self._unit.Z.take(upload(self.picks, self.data.device))

    def _observed(self, columns: slice | np.ndarray) -> Tensor:
        """1 for each cell of these columns that is there, and 0 for a missing one."""
        index = columns if isinstance(columns, slice) else torch.tensor(columns, device="cpu")
        return self._on_device(self.data.sample.X.read(index).isfinite())

    def _correlations(self, span: slice) -> Tensor:
        """Between some of the picks and every column, of shape (picks, d)."""
        Z = self._unit.Z
        picked = self._picked[:, span]
        if not self.has_gaps:
            return picked.T @ Z + self._associations(span)
        is_observed = self._observed(self.picks[span])
        parts = [
            _pairwise_correlations(picked, is_observed, block, self._observed(columns))
            for columns, block in Z.blocks()
        ]
        return torch.cat(parts, dim=1) + self._associations(span)

    def correlations_with(self, columns: np.ndarray, count: int) -> np.ndarray:
        """Between the first `count` picks and some `columns`, of shape (count, len(columns))."""
        if self.level_spaces is not None:
            return to_numpy(self._correlations(slice(count)))[:, columns].clip(-1, 1)
        picked = self._picked[:, :count]
        others = self._unit.Z.take(upload(columns, self.data.device))
        if not self.has_gaps:
            return to_numpy(picked.T @ others).clip(-1, 1)
        is_observed = self._observed(self.picks[:count])
        r = _pairwise_correlations(picked, is_observed, others, self._observed(columns))
        return to_numpy(r).clip(-1, 1)

    def closest(self) -> Closest:
        """For a pick, the most correlated of the other usable columns; for those, of the picks."""
        Z = self._unit.Z
        varies = self._varies
        picks = upload(self.picks, Z.device)
        is_usable = upload(self.status > Status.EXCLUDED, Z.device) & varies
        may_stand_in = is_usable.index_fill(0, picks, False)

        column = picks.new_full(varies.shape, -1)
        best = self._picked.new_zeros(varies.shape)
        stand_ins = []
        stand_in_correlations = []
        for span in spans(len(picks), Z.shape[1]):
            r = self._correlations(span)
            size, nearest_pick = r.abs().max(dim=0)
            is_better = size > best.abs()
            column = torch.where(is_better, picks[span][nearest_pick], column)
            best = torch.where(is_better, r.gather(0, nearest_pick[None])[0], best)

            r.mul_(may_stand_in)
            stand_in = r.abs().argmax(dim=1)
            stand_ins.append(stand_in)
            stand_in_correlations.append(r.gather(1, stand_in[:, None])[:, 0])
        column[picks] = torch.cat(stand_ins)
        best[picks] = torch.cat(stand_in_correlations)

        correlation = to_numpy(best).astype(float).clip(-1, 1)
        has_one = correlation != 0
        return Closest(
            np.where(has_one, to_numpy(column), -1), np.where(has_one, correlation, np.nan)
        )

    def r2(self) -> np.ndarray:
        """The share of each column's variance that least squares on the picks explains."""
        Z = self._unit.Z
        P, _ = self._spanning(len(self.picks))  # (n, k)
        # An orthonormal basis of the picks, from the smaller of their two Gram matrices.
        is_tall = P.shape[1] <= len(P)
        gram = P.T @ P if is_tall else P @ P.T
        eigenvalues, vectors = torch.linalg.eigh(gram.cpu().double())
        is_used = eigenvalues > 1e-6 * eigenvalues[-1].clamp(1, 10)  # above float32's rounding
        if is_tall:
            basis = P @ self._on_device(vectors[:, is_used] / eigenvalues[is_used].sqrt())
        else:
            basis = self._on_device(vectors[:, is_used])

        shares = P.new_zeros(Z.shape[1])
        for span in spans(basis.shape[1], Z.shape[1]):
            shares += self._explained(basis[:, span]).sum(dim=0)
        r2 = to_numpy(shares).astype(float).clip(0, 1)
        r2[self.picks] = 1
        return np.where(to_numpy(self._varies), r2, np.nan)

    def rebuilt(self) -> np.ndarray:
        """The mean of `r2` over the usable columns, for the first 1, 2, ... picks."""
        Z = self._unit.Z
        P, ends = self._spanning(_MOST_IN_ORDER)
        Q, R = torch.linalg.qr(P[:, :_MOST_IN_ORDER].cpu().double())
        adds_something = R.diagonal().abs() > 1e-3  # above float32's rounding
        basis = self._on_device(Q * adds_something)
        is_usable = self._on_device(self.status > Status.EXCLUDED) * self._varies
        gains = [
            self._explained(basis[:, span]) @ is_usable
            for span in spans(basis.shape[1], Z.shape[1])
        ]
        shares = to_numpy(torch.cat(gains).cumsum(dim=0) / is_usable.sum()).clip(max=1)
        return shares[ends[ends <= len(shares)] - 1]

    def extreme_classes(self, target: Target) -> tuple[list[Any], list[Any]]:
        """For each column, the class in which its mean is highest, and that where it is lowest."""
        Z, varies = self._unit
        codes = target.classes[0][self.data.sample.row_indices()]
        is_member = codes == np.arange(len(target.labels[0]))[:, None]  # (c, n)
        members = self._on_device(is_member)
        sizes = is_member.sum(axis=1, keepdims=True)
        if self.has_gaps:
            sums = []
            counts = []
            for columns, block in Z.blocks():
                is_observed = self._observed(columns)
                sums.append(members @ (block * is_observed))
                counts.append(members @ is_observed)
            totals = to_numpy(torch.cat(sums, dim=1))
            n_observed = to_numpy(torch.cat(counts, dim=1))
        else:
            totals = to_numpy(members @ Z)
            n_observed = sizes
        high, low = extreme_classes(totals / n_observed.clip(min=1), n_observed, sizes)
        names = np.array([*class_names(target), None])
        is_told = to_numpy(varies)
        return names[np.where(is_told, high, -1)].tolist(), names[
            np.where(is_told, low, -1)
        ].tolist()

    def is_copy(self) -> np.ndarray:
        """Whether each column repeats a pick, or an earlier column."""
        Z, varies = self._unit
        status = self.status.clip(max=Status.ELIGIBLE)
        status[self.picks] = Status.KEPT
        preference = np.argsort(-status, kind="stable")
        is_copy = to_numpy(are_copies(find_originals(Z, upload(preference, Z.device))) & varies)
        if self.level_spaces is not None:
            is_copy[self.level_spaces.copies(preference)] = True
        return is_copy & (status >= Status.ELIGIBLE)

    def _on_device(self, values: Any) -> Tensor:
        return upload(values, self.data.device, self.data.dtype)


def _pairwise_correlations(A: Tensor, in_A: Tensor, B: Tensor, in_B: Tensor) -> Tensor:
    """Of each column of A with each of B, on the rows that have both; 0 if those are too few.

    The columns have unit length. `in_A` and `in_B` are 1 for the observed cells. Each sum below
    runs over the rows that a pair shares, and has shape (a, b).
    """
    A = A * in_A
    B = B * in_B
    n_shared = in_A.T @ in_B
    sum_A = A.T @ in_B
    sum_B = in_A.T @ B
    covariance = A.T @ B - divide(sum_A * sum_B, n_shared)
    variance_A = A.square().T @ in_B - divide(sum_A.square(), n_shared)
    variance_B = in_A.T @ B.square() - divide(sum_B.square(), n_shared)

    n_observed = in_A.sum(dim=0)[:, None]
    fewest = (_LEAST_SHARED * n_observed).clamp_min(min(_FEWEST_SHARED_ROWS, len(A) / 2))
    is_known = (n_shared >= fewest) & (variance_A > _LEAST_LEFT) & (variance_B > _LEAST_LEFT)
    return torch.where(is_known, covariance / (variance_A * variance_B).sqrt(), 0)
