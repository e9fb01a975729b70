"""What the picks so far leave of the kernels, as every column sees it.

The objective is f = Tr(K U (UᵀU + I)⁻¹ Uᵀ) for the picked columns U. A column of U is one of Z
times a length of its own, which holds both its relevance and the ridge: dividing the columns by √λ
is the same as a ridge of λ.

A ridge regression on U leaves P = (UUᵀ + I)⁻¹ of any vector. That is stored as P = I − QᵀQ, where Q
has a row for each pick. Adding one more column u then raises f by

    gain(u) = ‖TPu‖² / (1 + uᵀPu),    for K = TᵀT.

So choosing further picks is the same problem again, with P between the columns.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.features import DenseFeatures
from .._core.status import Status
from .._core.tensors import divide
from .groups import less_luck
from .luck import LUCK, Chance
from .prepare import Prepared
from .previous import Favor, Previous

_RIDGE_PER_BETA = 0.25
"""λ for β = 1, relative to the squared length of a typical pick. Under a much smaller ridge, a
column of noise would add more than the second of two noisy measurements of one signal. The
λ = β/2 of `projected_step` is separate: the search does not call that function."""

_LITTLE_NOISE = 0.25
"""With a smaller share of noise in the data, as in spectra, λ falls in proportion. A second
measurement of one signal then adds next to nothing."""

_LEAST_RIDGE = 5e-4
"""Under this, float32 could not tell what dependent columns leave from rounding."""

_ENOUGH_ROWS = 40
"""With n rows under this, noise could explain whatever the first picks leave. The ridge is then
multiplied by (40 / n)²."""

_TYPICAL_PICKS = 10
"""The squared length of a typical pick is the mean over so many of the best columns."""

_LEAST_RELEVANCE = 1e-3
"""As a share of chance. Columns that are no better than noise keep this, and so keep an order."""

_LUCK_OF_PREVIOUS = 1
"""In place of `LUCK`, for an earlier pick. It was named beforehand."""


class Pool(NamedTuple):
    """A few columns, each along the last dimension of every field."""

    columns: Tensor
    """Shape (m,): their indices."""
    U: Tensor
    """Shape (n, m)."""
    PU: Tensor
    """Shape (n, m)."""
    TPU: Tensor
    """Shape (R, m)."""

    def subset(self, positions: Tensor) -> "Pool":
        return Pool(*(field.index_select(-1, positions) for field in self))


class Residual(NamedTuple):
    prepared: Prepared
    squared_lengths: Tensor
    """Shape (d,): of each column as a column of U."""
    favor: Favor | None
    """That of earlier picks, if there are any."""
    picks: Tensor
    """Shape (t,)."""
    added: Tensor
    """Shape (R, t): what each pick explained of each row of T."""
    Q: Tensor
    """Shape (t, n)."""
    TPZ: DenseFeatures
    """Shape (R, d)."""
    zPz: Tensor
    """Shape (d,): what the picks leave of each column of Z."""

    def gains(self, mix: Tensor) -> Tensor:
        """What each column would add to f as the next pick, if the rows of T count by `mix`.

        With groups, the best column of each has what the whole group would add, less luck. That is
        an estimate, for choosing a pool: it takes the group's correlations from before any pick.
        """
        explained = self.TPZ.squared_lengths(mix)
        grouping = self.prepared.grouping
        if grouping is None:
            return explained / (self.squared_lengths.reciprocal() + self.zPz)

        # Copies share their length, and together act as one column with all of it. So each column
        # gets the gain ‖TPz‖² / (λ + zᵀPz) of that one, whose ridge λ is the inverse of that whole
        # squared length. Its regression takes up the share zᵀPz / (λ + zᵀPz) of its direction.
        ridges = (self.squared_lengths * grouping.redundancy).reciprocal()
        own_gains = explained / (ridges + self.zPz)
        taken_up = self.zPz / (ridges + self.zPz) * grouping.varies
        of_group = less_luck(
            gains=grouping.together(own_gains),
            trace=grouping.together(taken_up),
            squares=grouping.together(taken_up.square()),
            chance=self.chance(mix),
        )
        of_group = of_group.clamp_max(1)  # as every true gain is, and as `ranked` needs
        return of_group * divide(own_gains, grouping.largest(own_gains))

    def chance(self, mix: Tensor) -> Chance:
        """How a column of noise would align with what the picks leave of the kernel."""
        prepared = self.prepared
        T = prepared.factors.T * mix.sqrt()[:, None]
        TP = T - (T @ self.Q.T) @ self.Q
        return Chance.of(TP, prepared.row_shares, prepared.sample_shares)

    def shares(self) -> Tensor:
        """Shape (N,): f so far, under each kernel."""
        return self.prepared.factors.mixing @ self.added.sum(dim=1)

    def status(self) -> Tensor:
        """That of each column for the next pick."""
        return self.prepared.status.index_fill(0, self.picks, Status.TAKEN)

    def favor_of(self, columns: Tensor) -> Favor | None:
        return None if self.favor is None else self.favor.of_columns(columns)

    def pool(self, columns: Tensor) -> Pool:
        lengths = self.squared_lengths[columns].sqrt()
        U = self.prepared.Z.take(columns) * lengths
        PU = torch.addmm(U, self.Q.T, self.Q @ U, alpha=-1) if len(self.Q) else U
        return Pool(columns, U, PU, self.TPZ.take(columns) * lengths)

    def absorb(self, new: Pool) -> "Residual":
        """Add these picks in their order, with one pass over Z. `self` must not be used again.

        By Woodbury's identity, P loses PU (I + UᵀPU)⁻¹ UᵀP. With the Cholesky factor
        LLᵀ = I + UᵀPU, the new rows of Q are therefore L⁻¹UᵀP.
        """
        identity = torch.eye(len(new.columns), dtype=new.U.dtype, device=new.U.device)
        L = torch.linalg.cholesky_ex(torch.addmm(identity, new.U.T, new.PU)).L
        L_inverse = torch.linalg.solve_triangular(L, identity, upper=False)
        Q = L_inverse @ new.PU.T  # (s, n)
        TQ = new.TPU @ L_inverse.T  # (R, s)
        QZ = self.prepared.Z.times(Q)  # (s, d)
        return self._replace(
            picks=torch.cat([self.picks, new.columns]),
            added=torch.cat([self.added, TQ.square()], dim=1),
            Q=torch.cat([self.Q, Q]),
            TPZ=self.TPZ.minus(TQ, QZ),
            zPz=(self.zPz - QZ.squared_lengths()).relu(),
        )

    def without_picks(self) -> "Residual":
        TZ = self.prepared.Z.times(self.prepared.factors.T)
        return _before_any_pick(self.prepared, self.squared_lengths, self.favor, TZ)


def initial_residual(
    prepared: Prepared, k: int, beta: Tensor | float, previous: Previous | None = None
) -> Residual:
    """The residual before any pick, with the length that each column has in U.

    A squared length is the column's weight times its relevance. The ridge then shrinks an
    irrelevant column the most, so that an informative near-copy of an earlier pick beats noise.
    """
    TZ = prepared.Z.times(prepared.factors.T)
    grouping = prepared.grouping
    column_weights = prepared.column_weights
    if grouping is not None:
        column_weights = grouping.weights(column_weights)
    ridge = _ridge(prepared, beta)
    if prepared.supervision is not None:
        # Labels vouch for weak columns and for rare ones, so both are held back less.
        ridge = ridge / 2
        column_weights = column_weights.sqrt()

    alignments = _alignments(prepared, TZ)
    least = (_LEAST_RELEVANCE * alignments[0].chance.mean).clamp_min(1e-30)
    relevance = _beyond_luck(alignments, LUCK).maximum(least)
    favor = None
    if previous is not None:
        is_favored = previous.mask(len(relevance))
        lenient = _beyond_luck(alignments, _LUCK_OF_PREVIOUS).maximum(least)
        lenient = torch.where(is_favored, lenient, relevance)
        favor = Favor.of(is_favored, previous.margin, relevance > least, lenient / relevance)
        relevance = lenient

    squared_lengths = column_weights * relevance
    of_picks = squared_lengths if grouping is None else grouping.largest_of_each(squared_lengths)
    best = of_picks.topk(min(k, _TYPICAL_PICKS)).values
    typical = (best.sum() / best.count_nonzero().clamp_min(1)).clamp_min(1e-30)
    relative = (squared_lengths / typical).masked_fill(prepared.status == Status.KEPT, 1)
    if grouping is not None:
        relative = relative / grouping.redundancy  # so that m copies are as long as one column
    return _before_any_pick(prepared, relative / ridge, favor, TZ)


def _before_any_pick(
    prepared: Prepared, squared_lengths: Tensor, favor: Favor | None, TZ: DenseFeatures
) -> Residual:
    return Residual(
        prepared=prepared,
        squared_lengths=squared_lengths,
        favor=favor,
        picks=prepared.status[:0],
        added=prepared.factors.T[:, :0],
        Q=prepared.factors.T[:0],
        TPZ=TZ,
        zPz=torch.ones_like(squared_lengths),
    )


def _ridge(prepared: Prepared, beta: Tensor | float) -> Tensor:
    inverse_rows = prepared.row_shares.dot(prepared.sample_shares)  # 1 / n, for Kish's effective n
    ridge = _RIDGE_PER_BETA * beta * (_ENOUGH_ROWS * inverse_rows).square().clamp_min(1)
    if prepared.noise_share is not None:
        ridge = ridge * (prepared.noise_share / _LITTLE_NOISE).clamp_max(1)
    return ridge.clamp_min(_LEAST_RIDGE)


class _Alignment(NamedTuple):
    """How the columns align with one run of T, under equal kernel weights."""

    values: Tensor
    """Shape (d,): ‖Tz‖², or with groups its sum over the column's group."""
    freedom: Tensor | float
    """The number of independent columns in that sum."""
    chance: Chance


def _alignments(prepared: Prepared, TZ: DenseFeatures) -> list[_Alignment]:
    """With the kernels' own factors, and with that of y if there is one.

    The linear part is left out, since every column aligns with that through itself.
    """
    factors = prepared.factors
    grouping = prepared.grouping
    mix = factors.mixing.mean(dim=0)  # (R,)

    alignments = []
    has_labels = prepared.supervision is not None
    for rows in [factors.own_rows, factors.target_rows] if has_labels else [factors.own_rows]:
        T = factors.T[rows] * mix[rows, None].sqrt()
        chance = Chance.of(T, prepared.row_shares, prepared.sample_shares)
        values = DenseFeatures(TZ.values[rows], TZ.shards).squared_lengths(mix[rows])
        if grouping is None:
            alignments.append(_Alignment(values, 1, chance))
        else:
            alignments.append(_Alignment(grouping.together(values), grouping.freedom, chance))
    return alignments


def _beyond_luck(alignments: list[_Alignment], luck: float) -> Tensor:
    """Each column's relevance: its alignments, less chance and `luck` standard deviations."""
    excesses = [(each.values - each.chance.bar(each.freedom, luck)).relu() for each in alignments]
    return sum(excesses[1:], excesses[0])
