"""Reading each column of `y` for what it is: classes or numbers, and which rows are unknown."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse

from ..._core.wording import listed, warn
from ..containers.frames import as_floats, declared_kind
from ..outliers.sentinels import looks_like_sentinel
from .labels import as_array, as_number, encode, marks_unknown, missing, named_columns

UNKNOWN = -1
"""The code of a row whose class is not known. Real codes count from 0."""
KINDS = ("classes", "numbers")
"""The two ways to read a column, which the caller can choose between with `supervised`."""
FEW = 20
"""Up to this many distinct values can be classes, even if hardly any repeats.

It covers most sets of classes, while a quantity soon has more values. It is also the most columns
of a matrix that are read one by one; a wider matrix is taken for embeddings.
"""
_FAR = 10
"""How far out a value with the digits of a sentinel, such as -9999, must lie to count as unknown.

It is measured from the median of the other values, in multiples of their range. So 999 is a real
value among others in the hundreds, and a sentinel among ages.
"""
_VERY_FAR = 100
"""How far out any other value that recurs must lie to count as unknown, in the units of `_FAR`.

Its digits are no evidence, so it takes ten times the distance.
"""

Arrays = list[np.ndarray]


def read_target(given: Any, kind: Any, is_part: bool) -> tuple[Arrays, Arrays, Arrays]:
    """Read y, and return the `classes`, `numbers` and `labels` of a `Target`.

    Whatever was in doubt goes into one warning.

    Parameters
    ----------
    given : a vector, a matrix, a table or a mapping of columns
        The caller's y, with n rows.
    kind : Any
        "classes" or "numbers" if the caller has said so. Any other value leaves it to the data.
    is_part : bool
        Whether these are only some rows of a stream, whose classes are too early to check.

    Returns
    -------
    classes : list of arrays of shape (n,)
        Codes from 0, or `UNKNOWN`.
    numbers : list of arrays of shape (n, width)
        Floats, with NaN in the unknown rows.
    class_labels : list of arrays
        For each array in `classes`, what its codes stand for.
    """
    classes: Arrays = []
    numbers: Arrays = []
    class_labels: Arrays = []
    notes: list[str] = []

    parts = _parts(given, kind)
    _, first_values, _ = parts[0]
    n = len(first_values)
    for name, given_values, declared in parts:
        values = _without_unknown_text(name, given_values, kind, notes)
        _check_values(name, values, n)
        if values.ndim == 2:
            numbers += _with_whole_rows_known(values)
            continue

        is_declared_classes = kind == "classes" or declared == "classes"
        is_known, labels, codes = _encode_known(name, values, is_declared_classes, notes)
        column_kind = kind if kind in KINDS else declared
        if _are_classes(name, labels, codes, n, column_kind, notes):
            if not is_part:
                _check_classes(name, labels, len(codes), notes)
            all_codes = np.full(n, UNKNOWN)
            all_codes[is_known] = codes
            classes.append(all_codes)
            class_labels.append(labels)
        else:
            numbers.append(_number_column(name, values, is_known))

    if notes:
        warn(" ".join(notes))
    return classes, numbers, class_labels


def _parts(given: Any, kind: Any) -> list[tuple[str, np.ndarray, str | None]]:
    """Split y into the parts that are read separately.

    Each part is a name for messages, the values, and what their type declares (see `_declared`).
    The values are one column of shape (n,), or a matrix of floats with more than `FEW` columns.
    """
    columns = named_columns(given)
    if columns:
        return [
            (f"The column {key!r} of y", _typed(as_array(column)), _declared(column))
            for key, column in columns.items()
        ]

    values = as_array(given.toarray() if scipy.sparse.issparse(given) else given)
    if values.ndim == 0 or values.size == 0:
        raise ValueError(f"y must have one entry, or one row, for each row of X; got {given!r}.")
    if values.ndim == 1:
        return [("y", _typed(values), _declared(given))]

    matrix = _typed(values.reshape(len(values), -1))
    is_float = matrix.dtype.kind == "f"
    if kind != "classes" and matrix.dtype.kind in "biuf" and matrix.shape[1] > FEW:
        embeddings = matrix if is_float else matrix.astype(np.float32)
        return [("y", embeddings, None)]
    declared = "numbers" if is_float else None
    return [(f"Column {j} of y", _typed(column), declared) for j, column in enumerate(matrix.T)]


def _declared(column: Any) -> str | None:
    """Return "classes" for a categorical column, "integer" for a Series of integers, or None."""
    kind = declared_kind(column)
    return "classes" if kind == "category" else kind


def _typed(values: np.ndarray) -> np.ndarray:
    """Return times as floats, and also objects that are all numbers or times.

    Missing values become NaN. Objects that are all integers stay as they are, because integers
    are more readily taken for classes than floats are.
    """
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must be real.")
    if values.dtype.kind in "mM":  # durations and dates
        return np.where(np.isnat(values), np.nan, values.astype(np.int64))
    if values.dtype != object:
        return values

    is_known = ~missing(values.ravel(), infinite=False).reshape(values.shape)
    known = [as_number(value) for value in values[is_known]]
    types = {type(value) for value in known}
    are_numbers = all(issubclass(value_type, Real) for value_type in types)
    are_integers = all(issubclass(value_type, Integral) for value_type in types)
    if not are_numbers or are_integers:
        return values
    floats = np.full(values.shape, np.nan)
    floats[is_known] = known
    return floats


def _without_unknown_text(name: str, values: np.ndarray, kind: Any, notes: list[str]) -> np.ndarray:
    """Return a column with text such as "NA" as missing, and in the type of what is left.

    So numbers beside such text are read as they are beside None, and a sentinel among them is seen.
    """
    if values.dtype.kind not in "OU":
        return values
    is_marked = marks_unknown(values)
    if is_marked.any():
        notes.append(_unknown_note(name, np.unique(values[is_marked].astype(str))))
        values = _typed(np.where(is_marked, np.array(None), values.astype(object)))
    if kind == "numbers" and values.dtype.kind in "OU":  # the numbers may be text themselves
        return _number_column(name, values, ~missing(values, infinite=False))[:, 0]
    return values


def _unknown_note(name: str, labels: np.ndarray) -> str:
    return (
        f"{name} holds {listed(labels.tolist(), _spelt)}, which was read as unknown. If it is a "
        "real value, rename or correct it; if not, use NaN or None."
    )


def _check_values(name: str, values: np.ndarray, n: int) -> None:
    """Raise an error if a part of y is infinite, or lacks the `n` rows of the first part."""
    if len(values) != n:
        raise ValueError(f"{name} has {len(values)} rows, and the first {n}.")
    if values.dtype.kind == "f" and np.isinf(values).any():
        row = np.argwhere(np.isinf(values))[0, 0]
        raise ValueError(f"{name} is infinite at row {row}. NaN marks an unknown value.")


def _with_whole_rows_known(matrix: np.ndarray) -> Arrays:
    """Return the matrix alone if each row is wholly known or unknown, or else each of its columns.

    A `Target` tells by the first column of a matrix which rows are known.
    """
    is_known = ~missing(matrix, infinite=False)
    if (is_known == is_known[:, :1]).all():
        return [matrix]
    return np.hsplit(matrix, matrix.shape[1])


def _encode_known(
    name: str, values: np.ndarray, are_classes: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which rows of a column are known, their distinct values, and each known row's code.

    A number that stands for "unknown", such as -9999, is left out and reported in `notes`.
    """
    is_known = ~missing(values, infinite=False)
    labels, codes = encode(values[is_known])
    means_unknown = _means_unknown(labels, np.bincount(codes), are_classes)
    if means_unknown.any():
        notes.append(_unknown_note(name, labels[means_unknown]))
        present_rows = np.flatnonzero(is_known)
        is_known[present_rows[means_unknown[codes]]] = False
        labels, codes = encode(values[is_known])
    return is_known, labels, codes


def _means_unknown(labels: np.ndarray, counts: np.ndarray, are_classes: bool) -> np.ndarray:
    """Return whether each distinct value is a sentinel, which stands for "unknown".

    `counts` says how often each occurs. Numbers that are declared to be classes have no sentinels,
    since the distance between classes means nothing.
    """
    # Of two values, neither can be called far from the rest.
    if are_classes or len(labels) <= 2 or not _are_real(labels):
        return np.zeros(len(labels), dtype=bool)
    return _are_sentinels(labels.astype(np.float64), counts)


def _are_sentinels(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return whether each distinct number is a sentinel. Only the lowest and the highest can be."""
    # Digits are compared in float32, which from 2**24 no longer tells whole numbers apart. A value
    # so large could match by rounding, so it must also repeat.
    is_credible = (counts > 1) | (np.abs(values) < 2**24)
    has_sentinel_digits = looks_like_sentinel(values) & is_credible

    is_sentinel = np.zeros(len(values), dtype=bool)
    are_many = len(values) > FEW
    order = values.argsort()
    for end in (0, -1):
        j = order[end]
        # Many values can spare both ends, so that a sentinel at one does not hide one at the other.
        others = values[order[1:-1]] if are_many else values[np.delete(order, end)]
        spread = np.ptp(others) or np.inf  # without a range to compare with, nothing is far
        distance = np.abs(values[j] - np.median(others)) / spread
        # A 0 that recurs is most likely a real value, however far it lies from the others.
        recurs = are_many and counts[j] >= 3 and values[j] != 0
        is_far_sentinel = has_sentinel_digits[j] and distance > _FAR
        is_sentinel[j] = is_far_sentinel or (recurs and distance > _VERY_FAR)
    return is_sentinel


def _are_classes(
    name: str, labels: np.ndarray, codes: np.ndarray, n: int, kind: Any, notes: list[str]
) -> bool:
    """Return whether a column of `n` rows is to be read as classes, and not as numbers.

    `labels` are its distinct known values, and `codes` has an entry for each known row. `kind` is
    "classes", "numbers", "integer" or None, as the caller or the column's type declares. A
    doubtful decision is reported in `notes`.
    """
    if len(labels) == 0:
        return False
    if kind in KINDS:
        return kind == "classes"
    if not _are_real(labels):
        return True
    values = labels.astype(np.float64)
    if (values % 1).any():
        return False

    # What remains are whole numbers. Floats suggest a quantity, but files and NaN turn class codes
    # into floats too.
    are_floats = kind != "integer" and labels.dtype.kind == "f"
    has_unknown = len(codes) < n
    if len(labels) <= FEW:
        return not are_floats or _counts_up(values) or has_unknown

    if are_floats:
        # The unknown rows may hide some classes, so up to about half of the codes may be absent.
        in_code_range = values.min() >= -1 and values.max() <= 2 * len(labels)
        look_like_codes = _counts_up(values) or (has_unknown and in_code_range)
    else:
        look_like_codes = _counts_up(values) or _have_uneven_counts(values, codes)
    # Classes must have two rows each, on average.
    are_classes = bool(look_like_codes and 2 * len(labels) <= len(codes))

    has_repeats = len(labels) < len(codes)
    if are_classes or (not are_floats and has_repeats):
        read_as = "classes" if are_classes else "numbers"
        other = "numbers" if are_classes else "classes"
        notes.append(
            f"{name} has {len(labels)} distinct whole numbers, and was read as {read_as}. Pass "
            f"supervised={other!r} if that is wrong, or supervised={read_as!r} to confirm it."
        )
    return are_classes


def _counts_up(values: np.ndarray) -> bool:
    """Return whether these distinct values count from -1, 0 or 1 without a gap, as codes do."""
    ordered = np.sort(values)
    return ordered[0] in (-1, 0, 1) and bool((np.diff(ordered) == 1).all())


def _have_uneven_counts(values: np.ndarray, codes: np.ndarray) -> bool:
    """Return whether neighbouring values differ much in how often they occur.

    Near values of a quantity are about as common as each other, and near class codes are not. If
    the counts are unrelated, the mean squared step between them is twice their variance. If they
    follow a smooth curve, it is far less than the variance.
    """
    counts = np.bincount(codes)[values.argsort()]
    return bool(np.square(np.diff(counts)).mean() >= counts.var())


def _check_classes(name: str, labels: np.ndarray, n_known: int, notes: list[str]) -> None:
    """Refuse classes that are identifiers, and report in `notes` a -1 that may mean unknown."""
    if len(labels) == n_known and n_known > FEW:
        raise ValueError(
            f"{name} has a different class for every row, as an identifier does. If it is a "
            "quantity, pass it as floats, or pass supervised='numbers'."
        )
    # -1 is an ordinary class if there are only two, as in ±1, or if others are negative too.
    has_minus_one = any(isinstance(label, Real) and label == -1 for label in labels.tolist())
    if not has_minus_one or len(labels) <= 2:
        return
    negatives = [label for label in labels if str(label).startswith("-")]
    if len(negatives) == 1:
        notes.append(
            f"{name} holds -1, which was taken as a class. If it marks an unknown label, as in "
            "scikit-learn, replace it with NaN or None."
        )


def _number_column(name: str, values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Return a column as floats of shape (n, 1), with NaN in the unknown rows."""
    floats_or_reason = as_floats(values[is_known])
    if isinstance(floats_or_reason, str):
        raise ValueError(f"{name} cannot be read as numbers: {floats_or_reason}")
    column = np.full((len(values), 1), np.nan)
    column[is_known, 0] = floats_or_reason
    return column


def _are_real(labels: np.ndarray) -> bool:
    """Return whether all the labels are real numbers, which includes booleans."""
    return labels.dtype.kind in "biuf" or all(isinstance(x, Real) for x in labels.tolist())


def _spelt(value: Any) -> str:
    """Return a value as a message shows it, so that the float -9999.0 reads as -9999."""
    return f"{value:.10g}" if isinstance(value, float) else repr(value)
