"""What the caller wants ignored: from labels and numbers to directions among the rows."""

from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ..containers.frames import declared_kind
from .labels import as_array, as_number, encode, first_missing, named_columns

_SMALLEST_VARIANCE = 1e-9
"""`Confounders.basis` drops a direction of the design matrix that has no more variance than this.

The columns are of order 1, so such a direction is the rounding error of a linear dependence.
"""
_ROWS_PER_LABEL = 10
"""Whole numbers are read as labels if there are at least this many rows for each distinct value.

Each label takes a degree of freedom, so labels then take at most a tenth of them.
"""


@dataclass(frozen=True)
class Confounders:
    """The columns of `confounders`, each of shape (n,) for all the caller's n rows."""

    labels: list[np.ndarray]
    """Those that are labels, such as a batch or a site, as integer codes."""
    numbers: list[np.ndarray]
    """Those that are quantities, such as an age, as float64."""

    @classmethod
    def of(cls, given: Any, n: int) -> "Confounders":
        """Check the caller's confounders for `n` rows, and sort them into labels and numbers."""
        labels = []
        numbers = []
        for name, column in _split_columns(given):
            values = _values(column)
            is_category = declared_kind(column) == "category"
            if len(values) != n:
                raise ValueError(f"{name} has {len(values)} rows, but X has {n}.")
            row = first_missing(values)
            if row is not None:
                raise ValueError(f"{name} is missing or infinite at row {row}, counting from 0.")
            if not is_category and _is_quantity(values):
                numbers.append(values.astype(np.float64))
                continue
            distinct, codes = encode(values)
            if len(distinct) == n:
                raise ValueError(
                    f"{name} has a different label for every row, so as a confounder it would "
                    "explain every feature. If it is a quantity, pass it as floats."
                )
            labels.append(codes)
        return cls(labels, numbers)

    def basis(self, sample: np.ndarray | None) -> np.ndarray:
        """Return orthonormal, centred columns that span the confounders, of shape (rows, rank).

        `sample` holds the indices of the rows to use, or is None for all of them.
        """
        rows = slice(None) if sample is None else sample
        indicators = [_one_hot(codes[rows]) for codes in self.labels]
        curves = [_curves(values[rows]) for values in self.numbers]
        design = np.hstack(indicators + curves)
        design -= design.mean(axis=0)
        n_rows = len(design)

        # The columns are not independent: the centred indicators of one confounder sum to 0.
        eigenvalues, eigenvectors = np.linalg.eigh(design.T @ design)
        is_used = eigenvalues > _SMALLEST_VARIANCE * n_rows
        rank = is_used.sum()
        # The mean takes one more degree of freedom. With under two left, all features would be
        # multiples of each other.
        if rank > n_rows - 3:
            raise ValueError(
                f"The confounders take {rank} degrees of freedom, which leaves nothing of "
                f"{n_rows} distinct rows to select from: they would explain every feature. Use "
                "fewer confounders, or merge their labels into fewer categories."
            )
        return design @ (eigenvectors[:, is_used] / np.sqrt(eigenvalues[is_used]))


def _split_columns(given: Any) -> list[tuple[str, Any]]:
    """Return the columns of a table, mapping, vector or matrix, each with its name for messages."""
    by_key = named_columns(given)
    columns: list[tuple[str, Any]] = []
    if by_key:
        columns = [(f"The confounder {key!r}", column) for key, column in by_key.items()]
    elif np.ndim(given) == 1:
        columns = [("confounders", given)]
    elif np.ndim(given) == 2:
        matrix = as_array(given)
        columns = [(f"Column {j} of confounders", column) for j, column in enumerate(matrix.T)]
    if not columns:
        raise ValueError(
            "confounders must be labels or numbers with one entry for each row of X, or a frame "
            f"of such columns; got {given!r}."
        )
    return columns


def _values(column: Any) -> np.ndarray:
    """Return a column as an array, which has a numeric type if all its items are numbers."""
    values = as_array(column)
    if values.dtype == object and all(isinstance(item, Real | Decimal) for item in values):
        return np.array([as_number(item) for item in values])
    return values


def _is_quantity(column: np.ndarray) -> bool:
    """Return whether a column is a quantity, and not labels.

    Whole numbers are labels if they are few, or if they are integers that count without a gap.
    """
    if column.dtype.kind not in "iuf":
        return False
    distinct = np.unique(column)
    is_integer_type = column.dtype.kind != "f"
    if is_integer_type and (np.diff(distinct) == 1).all():
        return False
    has_fractions = (distinct % 1 != 0).any()
    return has_fractions or len(distinct) > len(column) / _ROWS_PER_LABEL


def _one_hot(codes: np.ndarray) -> np.ndarray:
    """Return an indicator for each label that occurs, in a matrix of shape (rows, labels)."""
    return (codes[:, None] == np.unique(codes)).astype(np.float64)


def _curves(values: np.ndarray) -> np.ndarray:
    """Return the z-scores of a quantity and three powers of tanh(z/2), of shape (rows, 4).

    The features are squashed by tanh(z/2), so even a linear effect reaches them as a curve.
    """
    deviation = values.std() or 1  # the quantity may be constant on these rows
    z = (values - values.mean()) / deviation
    squashed = np.tanh(z / 2)
    powers = squashed[:, None] ** [1, 2, 3]
    return np.column_stack([z, powers])
