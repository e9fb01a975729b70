"""What stands in for a correlation where a column is categorical.

Such a column spans a space: that of its centred indicators. A numeric column spans a line. For
orthonormal bases A and B of two of these, with a and b columns, the association is

    √(‖AᵀB‖² / min(a, b)).

That is the correlation ratio η between a categorical and a numeric column, and Cramér's V between
two categorical ones. Many levels give a large one by luck, which is taken off (Bergsma 2013).
"""

import numpy as np
import torch
from torch import Tensor

from .._core.features import Features
from .._core.tensors import divide, to_numpy, upload
from .._input.data import Data
from .._input.levels import Levels, pooled_levels

_LEAST_LEFT = 1e-4
"""A direction with less of its variance left by the confounders is rounding."""


class LevelSpaces:
    """The spaces of all categorical columns on the sampled rows, less what confounders explain.

    Attributes
    ----------
    levels : Levels
        With a row for every sampled row. Those of the fit have none for a repeated row.
    bases : Tensor of shape (n, m)
        Side by side.
    owners : ndarray of shape (m,)
        The column of X to which each belongs.
    ranks : Tensor of shape (d,)
        The dimension of each column's space; 0 for a numeric column.
    """

    def __init__(self, data: Data) -> None:
        assert data.levels is not None
        columns = data.levels.columns
        cells = to_numpy(data.sample.X.read(torch.from_numpy(columns)))
        codes = np.column_stack([pooled_levels(each, np.ones(len(each)))[0] for each in cells.T])
        self.levels = Levels(data.levels.is_categorical, codes.astype(np.uint8), coverage=0)

        bases = [_basis(each, data.confounder_basis) for each in codes.T]
        self.bases = upload(np.hstack(bases), data.device, data.dtype)
        self.owners = columns.repeat([basis.shape[1] for basis in bases])
        self.ranks = upload(
            np.bincount(self.owners, minlength=data.n_features), data.device, data.dtype
        )

    def basis_of(self, column: int) -> Tensor:
        return self.bases[:, upload(self.owners == column, self.bases.device)]

    def explained_by(self, vectors: Tensor) -> Tensor:
        """For each of these v unit vectors, ‖Bᵀv‖² for every column's basis B; of shape (v, d)."""
        squares = (vectors.T @ self.bases).square()
        totals = squares.new_zeros(len(squares), len(self.ranks))
        return totals.index_add(1, upload(self.owners, squares.device), squares)

    def associations(self, picks: np.ndarray, picked: Tensor, Z: Features) -> Tensor:
        """Of the `picks` with every column, where one of the two is categorical; otherwise 0.

        Z holds the numeric columns at unit length, and zeros for the others. `picked` is its
        columns at `picks`. The result has shape (len(picks), d).
        """
        squares = self.explained_by(picked)
        for place in np.flatnonzero(np.isin(picks, self.owners)):
            basis = self.basis_of(picks[place])
            with_numbers = (basis.T @ Z).square().sum(dim=0)
            squares[place] = with_numbers + self.explained_by(basis).sum(dim=0)

        b = self.ranks.clamp_min(1)
        a = b[upload(picks, b.device), None]
        freedom = len(self.bases) - 1
        luck = a * b / freedom
        return divide(squares - luck, a.minimum(b) - luck).clamp(0, 1).sqrt()

    def copies(self, preference: np.ndarray) -> list[int]:
        """The columns whose levels are those of one that comes earlier in `preference`."""
        columns = self.levels.columns
        first_with: dict[bytes, int] = {}
        for column in preference[np.isin(preference, self.owners)].tolist():
            codes = self.levels.codes[:, columns.searchsorted(column)]
            first_with.setdefault(codes.tobytes(), column)
        return sorted({*self.owners.tolist()} - {*first_with.values()})


def _basis(codes: np.ndarray, confounder_basis: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the centred indicators, less what the confounders explain."""
    sizes = np.bincount(codes)
    indicators = codes[:, None] == np.arange(len(sizes))
    V = (indicators - sizes / len(codes)) / np.sqrt(sizes)  # its singular values are 1, and one 0
    V -= confounder_basis @ (confounder_basis.T @ V)
    variances, directions = np.linalg.eigh(V.T @ V)
    is_left = variances > _LEAST_LEFT
    return V @ (directions[:, is_left] / np.sqrt(variances[is_left]))
