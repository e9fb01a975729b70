"""`y`: classes and numbers, of which some may be unknown."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from ..._core.draws import hashed
from ..._core.strata import zero_patterns
from ..._core.tensors import shared_tensor
from .survival import (
    balanced_residuals,
    is_record,
    martingale_residuals,
    read_survival,
    warn_if_like_survival,
)
from .target_columns import KINDS, UNKNOWN, read_target


@dataclass(frozen=True)
class Target:
    """Each array has one entry for each row."""

    classes: list[np.ndarray]
    """Codes from 0, or `UNKNOWN`."""
    numbers: list[np.ndarray]
    """Matrices, whose unknown rows are NaN."""
    labels: list[np.ndarray] = field(default_factory=list)
    """For each of `classes`, what its codes stand for."""
    survival: np.ndarray | None = None
    """The event flag and the time, if y is that. `numbers` then holds its martingale residuals."""

    @classmethod
    def of(cls, given: Any, kind: Any = None, is_part: bool = False) -> "Target":
        """`kind` is "classes" or "numbers", if the caller has said so.

        If it `is_part` of a stream, its classes may well repeat in the rest.
        """
        if isinstance(given, Target):
            return given
        if kind == "survival" or (kind not in KINDS and is_record(given)):
            return cls._of_survival(read_survival(given))
        if kind not in KINDS:
            warn_if_like_survival(given)
        return cls(*read_target(given, kind, is_part))

    @classmethod
    def _of_survival(cls, survival: np.ndarray, weights: np.ndarray | None = None) -> "Target":
        return cls([], [martingale_residuals(survival, weights)], [], survival)

    def __len__(self) -> int:
        return len([*self.classes, *self.numbers][0])

    def __getitem__(self, rows: Any) -> "Target":
        return self.on(rows)

    def on(self, rows: Any, weights: np.ndarray | None = None) -> "Target":
        """y on some of the rows, which have these `weights`.

        A survival target is worked out again, so that it does not depend on rows that are held out.
        """
        if self.survival is not None:
            return self._of_survival(self.survival[rows], weights)
        classes = [codes[rows] for codes in self.classes]
        numbers = [values[rows] for values in self.numbers]
        return Target(classes, numbers, self.labels)

    @property
    def kind(self) -> str:
        if self.survival is not None:
            return "survival"
        if self.classes and self.numbers:
            return "both"
        return "classes" if self.classes else "numbers"

    def is_known(self) -> np.ndarray:
        """Whether anything is known of each row."""
        has_class = [codes != UNKNOWN for codes in self.classes]
        has_number = [~np.isnan(values[:, 0]) for values in self.numbers]
        return np.any(has_class + has_number, axis=0)

    def strata(self) -> np.ndarray:
        """For splitting the rows into folds, a code for each, or `UNKNOWN`.

        It is the class, in the column that has the most; the event flag; or 0 for numbers.
        """
        if self.survival is not None:
            codes: Any = (self.survival[:, 0] == 1).astype(int)
        elif self.classes:
            codes = max(self.classes, key=np.max) + 1  # 0 is for a row with only other parts known
        else:
            codes = 0
        return np.where(self.is_known(), codes, UNKNOWN)

    def sampling_strata(self) -> np.ndarray:
        """For the sampler, a code for each row, or `UNKNOWN`.

        Rows share one if they have the same classes, and their numbers are 0 in the same columns.
        These are the strata of `_core.strata`, without the one-hot matrices.
        """
        if self.survival is not None:
            return self.strata()
        keys = np.zeros(len(self), dtype=np.int64)
        for column, codes in enumerate(self.classes):
            keys += (codes - UNKNOWN) * int(hashed(torch.tensor(column, device="cpu")))
        first_column = len(self.classes)
        for values in self.numbers:
            keys += zero_patterns(shared_tensor(_as_floats(values)), first_column).numpy()
            first_column += values.shape[1]
        return np.where(self.is_known(), keys, UNKNOWN)

    def matrices(self) -> list[np.ndarray]:
        """One-hot classes and numbers, in float32 or float64. NaN is unknown."""
        return [*map(_one_hot, self.classes), *map(_as_floats, self.numbers)]

    def for_selection(self, weights: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The matrices and the weights of the rows, as the method takes them.

        Only survival changes them. It must have been worked out `on` the same `weights`.
        """
        if self.survival is None:
            return self.matrices(), weights
        residuals = self.numbers[0][:, 0]
        values, new_weights = balanced_residuals(self.survival[:, 0], residuals, weights)
        return [values[:, None]], new_weights

    def checksum(self) -> int:
        """Of the classes, and of a few numbers from each row."""
        parts = [*self.classes, *(values[:, :4].astype(np.float64) for values in self.numbers)]
        return zlib.crc32(np.column_stack(parts).tobytes())

    def varying(self) -> "Target":
        """Without the parts that tell no two rows apart. It is an error if that leaves none."""
        used = [j for j, codes in enumerate(self.classes) if len({*codes.tolist()} - {UNKNOWN}) > 1]
        numbers = [x for x in self.numbers if (np.fmax.reduce(x) > np.fmin.reduce(x)).any()]
        if used or numbers:
            classes = [self.classes[j] for j in used]
            return Target(classes, numbers, [self.labels[j] for j in used], self.survival)

        if not self.is_known().any():
            cause = "has no known value"
        elif self.survival is not None:
            cause = "has no event that tells its rows apart"
        else:
            cause = "is constant" if self.numbers else "has only one class"
        raise ValueError(f"y {cause}, so it cannot guide the selection. Pass supervised=False.")


def _as_floats(numbers: np.ndarray) -> np.ndarray:
    return numbers.astype(np.float32 if numbers.itemsize <= 4 else np.float64, copy=False)


def _one_hot(codes: np.ndarray) -> np.ndarray:
    is_known = codes != UNKNOWN
    matrix = np.equal.outer(codes, np.unique(codes[is_known])).astype(np.float32)
    matrix[~is_known] = np.nan
    return matrix


def check_length(target: Target, n: int) -> None:
    if len(target) != n:
        raise ValueError(f"y has {len(target)} rows, but X has {n}.")
