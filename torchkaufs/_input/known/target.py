"""`y`: classes and numbers, of which some may be unknown."""

import warnings
import zlib
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse

from ..containers.frames import declared_kind
from .labels import as_array, encode, missing, named_columns

UNKNOWN = -1
_FEW = 20
"""So many distinct values can be classes, even if hardly any repeats."""


@dataclass(frozen=True)
class Target:
    """Each array has one entry for each row."""

    classes: list[np.ndarray]
    """Codes from 0, or `UNKNOWN`."""
    numbers: list[np.ndarray]
    """Matrices, whose unknown rows are NaN."""

    @classmethod
    def of(cls, given: Any, quiet: bool = False) -> "Target":
        target = cls([], [])
        for name, values, kind in (parts := _parts(given)):
            if len(values) != len(parts[0][1]):
                raise ValueError(
                    f"{name} has {len(values)} rows, and the first {len(parts[0][1])}."
                )
            is_known = ~missing(values, infinite=False)
            if values.dtype.kind == "f" and np.isinf(values).any():
                row = np.argwhere(np.isinf(values))[0, 0]
                raise ValueError(f"{name} is infinite at row {row}. NaN marks an unknown value.")
            if values.ndim == 2:
                target.numbers.extend(_by_gaps(values, is_known))
                continue
            labels, codes = encode(values[is_known])
            if _are_classes(labels, len(codes), kind, bool(is_known.all())):
                if not quiet:
                    _check_classes(name, labels, len(codes))
                target.classes.append(np.full(len(values), UNKNOWN))
                target.classes[-1][is_known] = codes
            else:
                target.numbers.append(np.full((len(values), 1), np.nan))
                target.numbers[-1][is_known, 0] = values[is_known].astype(np.float64)
        return target

    def __len__(self) -> int:
        return len([*self.classes, *self.numbers][0])

    def __getitem__(self, rows: Any) -> "Target":
        return Target([part[rows] for part in self.classes], [part[rows] for part in self.numbers])

    @property
    def kind(self) -> str:
        return "both" if self.classes and self.numbers else "classes" if self.classes else "numbers"

    def is_known(self) -> np.ndarray:
        """Whether anything is known of each row."""
        parts = [codes != UNKNOWN for codes in self.classes]
        return np.any(parts + [~np.isnan(values[:, 0]) for values in self.numbers], axis=0)

    def strata(self) -> np.ndarray:
        """For each row its class, by the column that has the most; 0 for numbers; or `UNKNOWN`."""
        codes = max(self.classes, key=np.max) + 1 if self.classes else 0
        return np.where(self.is_known(), codes, UNKNOWN)

    def checksum(self) -> int:
        """Of the classes, and of a few numbers from each row."""
        parts = [*self.classes, *(values[:, :4].astype(np.float64) for values in self.numbers)]
        return zlib.crc32(np.column_stack(parts).tobytes())

    def varying(self) -> "Target":
        """Without the parts that tell no two rows apart. An error if that leaves none."""
        classes = [codes for codes in self.classes if len(set(codes.tolist()) - {UNKNOWN}) > 1]
        numbers = [x for x in self.numbers if (np.fmax.reduce(x) > np.fmin.reduce(x)).any()]
        if classes or numbers:
            return Target(classes, numbers)
        cause = "is constant" if self.numbers else "has only one class"
        cause = cause if self.is_known().any() else "has no known value"
        raise ValueError(f"y {cause}, so it cannot guide the selection. Pass supervised=False.")


def check_length(target: Target, n: int) -> None:
    if len(target) != n:
        raise ValueError(f"y has {len(target)} rows, but X has {n}.")


def _parts(given: Any) -> list[tuple[str, np.ndarray, str | None]]:
    """Single columns, and matrices of floats; each with its name and its `declared_kind`."""
    if columns := named_columns(given):
        return [
            (f"The column {key!r} of y", _typed(as_array(column)), declared_kind(column))
            for key, column in columns.items()
        ]
    values = as_array(given.toarray() if scipy.sparse.issparse(given) else given)
    if values.ndim == 0 or values.size == 0:
        raise ValueError(f"y must have one entry, or one row, for each row of X; got {given!r}.")
    if values.ndim == 1:
        return [("y", _typed(values), declared_kind(given))]
    values = _typed(values.reshape(len(values), -1))
    if values.dtype.kind == "f" or (values.dtype.kind in "biu" and values.shape[1] > _FEW):
        return [("y", values if values.dtype.kind == "f" else values.astype(np.float32), None)]
    return [(f"Column {j} of y", _typed(column), None) for j, column in enumerate(values.T)]


def _typed(values: np.ndarray) -> np.ndarray:
    """Times as floats, and objects too if they are numbers and not all integers."""
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must be real.")
    if values.dtype.kind in "mM":
        return np.where(np.isnat(values), np.nan, values.astype(np.int64))
    if values.dtype != object:
        return values
    is_gap = missing(values.ravel(), infinite=False).reshape(values.shape)
    kinds = set(map(type, values[~is_gap]))
    if all(issubclass(t, Real) for t in kinds) and not all(issubclass(t, Integral) for t in kinds):
        return np.where(is_gap, np.nan, values).astype(np.float64)
    return values


def _by_gaps(values: np.ndarray, is_known: np.ndarray) -> list[np.ndarray]:
    """The matrix, or its columns if they are known on different rows."""
    is_even = (is_known == is_known[:, :1]).all()
    return [values] if is_even else np.hsplit(values, values.shape[1])


def _are_classes(labels: np.ndarray, n_known: int, kind: str | None, is_whole: bool) -> bool:
    """`labels` are the distinct known values. Files and NaN turn class codes into floats."""
    if kind == "category" or not all(isinstance(label, Real) for label in labels.tolist()):
        return True
    if len(labels) > max(_FEW, n_known / 2) or not len(labels):
        return False
    if kind == "integer" or labels.dtype.kind != "f":
        return True
    if (labels % 1).any():
        return False
    if is_whole:
        return labels[0] in (-1, 0, 1) and bool((np.diff(labels) == 1).all())
    return len(labels) <= _FEW or -1 <= labels[0] <= labels[-1] <= 2 * len(labels)


def _check_classes(name: str, labels: np.ndarray, n_known: int) -> None:
    if len(labels) == n_known > _FEW:
        raise ValueError(
            f"{name} has a different class for every row, as an identifier does. If it is a "
            "quantity, pass it as floats."
        )
    is_mark = any(isinstance(label, Real) and label == -1 for label in labels.tolist())
    if is_mark and len(labels) > 2 and sum(str(label).startswith("-") for label in labels) == 1:
        warnings.warn(
            f"{name} holds -1, which was taken as a class. If it marks an unknown label, as in "
            "scikit-learn, replace it with NaN or None.",
            stacklevel=2,
        )
