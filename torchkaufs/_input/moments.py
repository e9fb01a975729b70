"""Column means and deviations, gathered block by block, and the check for missing values."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from .._core.memory import large_empty
from .._core.tensors import divide, to_host

Names = Sequence[str] | None


@dataclass(frozen=True)
class Moments:
    """Of the finite cells of each column, in float64 on the host."""

    count: int
    """The number of rows."""
    observed: Tensor
    mean: Tensor
    squares: Tensor
    """The sum of squared deviations from the mean."""
    first_nan: Tensor
    """The row of each column's first NaN, or infinity if it has none."""
    first_infinity: Tensor

    @classmethod
    def of(cls, block: Tensor) -> "Moments":
        """The moments of a block of rows, computed in its own precision and left unchanged."""
        gaps = torch.sub(block, block[0], out=large_empty(block.shape, block.dtype, block.device))
        mean, squares = _mean_and_squares(gaps, block[0], None)
        if squares.isfinite().all():
            never = torch.full_like(mean, torch.inf)
            return cls(len(block), torch.full_like(mean, len(block)), mean, squares, never, never)
        seen = block.isfinite()
        pivot = torch.where(seen, block, -torch.inf).amax(0).nan_to_num(neginf=0)
        mean, squares = _mean_and_squares(torch.where(seen, block - pivot, 0), pivot, seen)
        firsts = _first_row(block.isnan()), _first_row(block.isinf())
        return cls(len(block), to_host(seen.sum(0)), mean, squares, *firsts)

    @classmethod
    def side_by_side(cls, parts: Sequence["Moments"]) -> "Moments":
        """The moments of several blocks of columns."""
        joined = ([getattr(part, field.name) for part in parts] for field in fields(cls)[1:])
        return cls(parts[0].count, *map(torch.cat, joined))

    def __add__(self, below: "Moments") -> "Moments":
        """The moments of both sets of rows, by the update of Chan, Golub and LeVeque."""
        observed, gap = self.observed + below.observed, below.mean - self.mean
        move = gap * divide(below.observed, observed)
        return Moments(
            self.count + below.count,
            observed,
            self.mean + move,
            self.squares + below.squares + move * self.observed * gap,
            self.first_nan.minimum(below.first_nan + self.count),
            self.first_infinity.minimum(below.first_infinity + self.count),
        )

    @property
    def deviation(self) -> Tensor:
        """The standard deviation; 0 for a column that is constant up to rounding."""
        deviation = divide(self.squares, self.observed).sqrt().nan_to_num(posinf=0)
        return deviation * (deviation > 4 * torch.finfo(deviation.dtype).eps * self.mean.abs())

    @property
    def has_gaps(self) -> bool:
        return bool((self.observed < self.count).any())

    def check(self, names: Names, ignored: Tensor | None = None, omit_nan: bool = False) -> None:
        """Refuse the first cell that is not finite, outside the `ignored` columns."""
        counts = torch.ones_like(self.mean, dtype=torch.bool) if ignored is None else ~ignored
        firsts = self.first_infinity if omit_nan else self.first_nan.minimum(self.first_infinity)
        row, column = torch.where(counts, firsts, torch.inf).min(0)
        if row.isfinite():
            is_nan = self.first_nan[column] == row
            name = "" if names is None else f" ({names[int(column)]!r})"
            raise ValueError(
                f"X contains {'NaN' if is_nan else 'infinity'} at row {row:.0f}, column "
                f"{column}{name}, counting from 0. Drop such rows or impute the values"
                + (", or pass nan_policy='omit' to KAUFS or MKAUFS." if is_nan else ".")
            )
        if not self.squares[counts].isfinite().all():
            raise ValueError("X holds numbers so large that their squares overflow. Rescale it.")


def _mean_and_squares(gaps: Tensor, pivot: Tensor, seen: Tensor | None) -> tuple[Tensor, Tensor]:
    """From the `gaps` to a `pivot` in each column, which makes those of a constant exactly 0."""
    unit = torch.ones_like(pivot)
    if gaps.dtype == torch.float32:  # whose squares would overflow or vanish in ordinary units
        unit = gaps.abs().amax(0).clamp_min(1e-37)
        gaps.div_(unit)
    offset = gaps.mean(0) if seen is None else gaps.sum(0) / seen.sum(0).clamp_min(1)
    gaps.sub_(offset)
    squares = (gaps if seen is None else gaps.mul_(seen)).square_().sum(0)
    pivot, unit, offset, squares = to_host(torch.stack([pivot, unit, offset, squares]))
    return pivot + unit * offset, unit.square() * squares


def _first_row(is_bad: Tensor) -> Tensor:
    found, row = is_bad.byte().max(0)
    return torch.where(found.cpu() > 0, to_host(row), torch.inf)
