"""What one pass over the caller's rows finds: the moments, and any cell that is not finite."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.moments import Moments
from .._core.tensors import to_host

Names = Sequence[str] | None


class MissingValue(ValueError):
    """NaN where none is allowed. The `fact` says where, without the advice."""

    @property
    def fact(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        remedy = (
            "Drop such rows or impute the values, or pass nan_policy='omit' to KAUFS or MKAUFS."
        )
        return f"{self.fact} {remedy}"


class Scan(NamedTuple):
    """Of n rows. Its tensors have shape (d,), and are in float64 on the host."""

    n_rows: int
    moments: Moments
    first_nan: Tensor
    first_infinity: Tensor
    """For each column, the row of its first such cell; or infinity if it has none."""

    @classmethod
    def of(cls, block: Tensor) -> "Scan":
        """The scan of a dense block, computed in its own dtype and on its own device."""
        moments = Moments.of(block, may_have_missing=False).on_host()
        if moments.low.isfinite().all() and moments.high.isfinite().all():
            never = torch.full_like(moments.mean, torch.inf)
            return cls(len(block), moments, never, never)
        moments = Moments.of(block).on_host()
        return cls(len(block), moments, _first_row(block.isnan()), _first_row(block.isinf()))

    @classmethod
    def side_by_side(cls, parts: Sequence["Scan"]) -> "Scan":
        """The scan of some rows, from those of their blocks of columns."""
        return cls(
            n_rows=parts[0].n_rows,
            moments=Moments.side_by_side([part.moments for part in parts]),
            first_nan=torch.cat([part.first_nan for part in parts]),
            first_infinity=torch.cat([part.first_infinity for part in parts]),
        )

    @classmethod
    def of_nothing(cls, n_rows: int, d: int) -> "Scan":
        """The scan of rows that are all left out."""
        zero = torch.zeros(d, dtype=torch.float64, device="cpu")
        never = zero + torch.inf
        return cls(n_rows, Moments(zero, zero, zero, zero, never, -never), never, never)

    def followed_by(self, below: "Scan") -> "Scan":
        return Scan(
            n_rows=self.n_rows + below.n_rows,
            moments=self.moments.merged(below.moments),
            first_nan=self.first_nan.minimum(below.first_nan + self.n_rows),
            first_infinity=self.first_infinity.minimum(below.first_infinity + self.n_rows),
        )

    def among(self, is_used: np.ndarray) -> "Scan":
        """From the scan of the rows that are used, that of all with the others left out."""
        places = torch.from_numpy(np.append(np.flatnonzero(is_used), np.inf))

        def renumbered(rows: Tensor) -> Tensor:
            return places[rows.clamp_max(len(places) - 1).long()]

        first_nan = renumbered(self.first_nan)
        return Scan(len(is_used), self.moments, first_nan, renumbered(self.first_infinity))

    def check(self, names: Names, ignored: Tensor | None = None, omit_nan: bool = False) -> None:
        """Refuse the first cell that is not finite, outside the `ignored` columns."""
        if ignored is None:
            ignored = torch.zeros_like(self.first_nan, dtype=torch.bool)
        first_bad = self.first_infinity if omit_nan else self.first_nan.minimum(self.first_infinity)
        row, column = first_bad.masked_fill(ignored, torch.inf).min(dim=0)
        if row.isfinite():
            name = "" if names is None else f" ({names[int(column)]!r})"
            place = f"at row {row:.0f}, column {column}{name}, counting from 0."
            if self.first_nan[column] == row:
                raise MissingValue(f"X contains NaN {place}")
            raise ValueError(f"X contains infinity {place} Drop such rows or impute the values.")
        sums_of_squares = self.moments.observed * self.moments.deviation.square()
        if not sums_of_squares[~ignored].isfinite().all():
            raise ValueError("X holds numbers so large that their squares overflow. Rescale it.")


def _first_row(is_bad: Tensor) -> Tensor:
    found, row = is_bad.byte().max(dim=0)
    return torch.where(found.cpu() > 0, to_host(row), torch.inf)
