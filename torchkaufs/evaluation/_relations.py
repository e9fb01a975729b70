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
from .._projected.copies import find_copies
from .._selectors.base import BaseSelector, check_selector
from .._selectors.transforming import check_columns

_MOST_IN_ORDER = 512


class Closest(NamedTuple):
    column: np.ndarray
    """−1 where there is none."""
    correlation: np.ndarray


def class_names(target: Target) -> np.ndarray:
    return np.array([str(name).removesuffix(".0") for name in target.labels[0]], object)


def fitted(selector: Any, X: Any, y: Any, confounders: Any) -> BaseSelector:
    """The selector if it is fitted, and otherwise a fitted clone."""
    check_selector(selector)
    if hasattr(selector, "selected_"):
        return selector
    selector = clone(selector)
    return selector._fit(selector._load(X, y, confounders))


class Relations:
    """On the rows that a fit would use, less clear outliers and what the confounders explain."""

    def __init__(
        self, selector: BaseSelector, X: Any, confounders: Any, warn: bool = False
    ) -> None:
        reader, parameters = clone(selector), selector.get_params()
        plain: dict[str, Any] = {
            "supervised": False,
            "feature_costs": None,
            "budget": None,
            "verbose": False,
        }
        if parameters.get("random_state") is None:
            plain["random_state"] = 0
        reader.set_params(**{name: plain[name] for name in plain.keys() & parameters})
        with warning_once(already=not warn):
            self.data = data = reader._load(X, None, confounders)
        names = data.names if hasattr(selector, "feature_names_in_") else None
        check_columns(selector, names, data.n_features, warn=False)
        known = getattr(selector, "feature_names_in_", data.names)
        self.names = [f"x{j}" for j in range(data.n_features)] if known is None else list(known)
        self.picks, self.status = selector.selected_, data.host_status.numpy()

    @cached_property
    def _unit_columns(self) -> tuple[Features, Tensor]:
        """Centred and of unit length, and whether each varies. Excluded ones are there too."""
        data, moments = self.data, self.data.moments
        factor = divide(torch.ones_like(moments.mean), moments.deviation * moments.observed.sqrt())
        Z = data.scaled(moments.mean.nan_to_num(0, 0, 0), factor).held_if_affordable()
        basis = self._on_device(data.confounder_basis)
        left = self._on_device(factor > 0)
        if not basis.shape[1]:
            return Z, left > 0
        left -= (basis.T @ Z).square_().sum(0)
        varies = left > 1e-4
        return ProjectedFeatures(
            Z, basis, divide(torch.ones_like(left), left.sqrt() * varies)
        ), varies

    @cached_property
    def _picked(self) -> Tensor:
        return self._unit_columns[0].take(upload(self.picks, self.data.device))

    def closest(self) -> Closest:
        """For a pick, the most correlated of the other usable columns; for those, of the picks."""
        Z, varies = self._unit_columns
        picks, is_open = (
            upload(self.picks, Z.device),
            upload(self.status > Status.EXCLUDED, Z.device),
        )
        is_open = (is_open & varies).index_fill_(0, picks, False)
        column, best = picks.new_full(varies.shape, -1), self._picked.new_zeros(varies.shape)
        stand_ins = []
        for span in spans(len(picks), Z.shape[1]):
            r = self._picked[:, span].T @ Z
            size, which = r.abs().max(0)
            is_better = size > best.abs()
            column = torch.where(is_better, picks[span][which], column)
            best = torch.where(is_better, r.gather(0, which.unsqueeze(0))[0], best)
            which = r.mul_(is_open).abs().argmax(1)
            stand_ins.append((which, r.gather(1, which.unsqueeze(1))[:, 0]))
        column[picks], best[picks] = map(torch.cat, zip(*stand_ins, strict=True))
        correlation = to_numpy(best).astype(float).clip(-1, 1)
        has_one = correlation != 0
        return Closest(
            np.where(has_one, to_numpy(column), -1), np.where(has_one, correlation, np.nan)
        )

    def r2(self) -> np.ndarray:
        """The share of each column's variance that least squares on the picks explains."""
        (Z, varies), Y = self._unit_columns, self._picked
        is_tall = Y.shape[1] <= len(Y)
        squares, vectors = torch.linalg.eigh((Y.T @ Y if is_tall else Y @ Y.T).cpu().double())
        is_used = squares > 1e-6 * squares[-1].clamp(1, 10)
        vectors = vectors[:, is_used] / (squares[is_used].sqrt() if is_tall else 1)
        basis = Y @ self._on_device(vectors) if is_tall else self._on_device(vectors)
        shares = Y.new_zeros(Z.shape[1])
        for span in spans(basis.shape[1], Z.shape[1]):
            shares += (basis[:, span].T @ Z).square_().sum(0)
        r2 = to_numpy(shares).astype(float).clip(0, 1)
        r2[self.picks] = 1
        return np.where(to_numpy(varies), r2, np.nan)

    def rebuilt(self) -> np.ndarray:
        """The mean of `r2` over the usable columns, for the first 1, 2, ... picks."""
        Z, varies = self._unit_columns
        basis, steps = torch.linalg.qr(self._picked[:, :_MOST_IN_ORDER].cpu().double())
        basis = self._on_device(basis * (steps.diagonal().abs() > 1e-3))
        counts = self._on_device(self.status > Status.EXCLUDED) * varies
        parts = [(basis[:, s].T @ Z).square_() @ counts for s in spans(basis.shape[1], Z.shape[1])]
        return to_numpy(torch.cat(parts).cumsum(0) / counts.sum()).clip(max=1)

    def extreme_classes(self, target: Target) -> tuple[list[Any], list[Any]]:
        """For each column, the class in which its mean is highest, and that where it is lowest."""
        (Z, varies), rows = self._unit_columns, self.data.sample.rows
        codes = target.classes[0][slice(None) if rows is None else rows]
        members = codes == (present := np.unique(codes[codes >= 0]))[:, None]
        means = self._on_device(members / members.sum(1, keepdims=True)) @ Z
        names = np.array([*class_names(target)[present], None])
        high, low = (np.where(to_numpy(varies), to_numpy(x.argmax(0)), -1) for x in (means, -means))
        return names[high].tolist(), names[low].tolist()

    def between_picks(self, count: int) -> np.ndarray:
        """The correlations of the first few."""
        return to_numpy(self._picked[:, :count].T @ self._picked[:, :count]).clip(-1, 1)

    def is_copy(self) -> np.ndarray:
        """Whether each column repeats a pick, or an earlier column."""
        (Z, varies), status = self._unit_columns, self.status.clip(max=Status.ELIGIBLE)
        status[self.picks] = Status.KEPT
        preference = upload(np.argsort(-status, kind="stable"), Z.device)
        is_copy = find_copies(Z, preference) & varies
        return to_numpy(is_copy) & (status >= Status.ELIGIBLE)

    def _on_device(self, values: Any) -> Tensor:
        return upload(values, self.data.device, self.data.dtype)
