"""Column means and deviations, gathered block by block, with the check for missing values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

Names = Sequence[str] | None


@dataclass(frozen=True)
class Moments:
    count: int
    mean: Tensor
    squares: Tensor
    """The sum of squared deviations from the mean."""

    def __post_init__(self) -> None:
        if not self.squares.isfinite().all():
            raise ValueError("X holds numbers so large that their squares overflow. Rescale it.")

    @classmethod
    def of(cls, block: Tensor, first_row: int, names: Names) -> "Moments":
        """The moments of a float64 `block` of rows, which is overwritten."""
        if not block.sum().isfinite():
            for row, column in (~block.isfinite()).nonzero()[:1].tolist():
                raise not_finite(block[row, column].item(), first_row + row, column, names)
        pivot = block[0].clone()  # makes the deviations of a constant column exactly zero
        offset = block.sub_(pivot).mean(0)
        return cls(len(block), pivot + offset, block.sub_(offset).square_().sum(0))

    def __add__(self, other: "Moments") -> "Moments":
        """The moments of both sets of rows, by the update of Chan, Golub and LeVeque."""
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap.square() * (self.count * other.count / count)
        mean = self.mean + gap * (other.count / count)
        return Moments(count, mean, self.squares + other.squares + between)

    @property
    def deviation(self) -> Tensor:
        """The standard deviation; 0 for a column that is constant up to rounding."""
        deviation = (self.squares / self.count).sqrt()
        return deviation * (deviation > 4 * torch.finfo(deviation.dtype).eps * self.mean.abs())


def not_finite(value: float, row: int, column: int, names: Names) -> ValueError:
    name = "" if names is None else f" ({names[column]!r})"
    kind = "NaN" if math.isnan(value) else "infinity"
    return ValueError(
        f"X contains {kind} at row {row}, column {column}{name}, "
        "counting from 0. Drop such rows or impute the values, for example with "
        "sklearn.impute.SimpleImputer."
    )
