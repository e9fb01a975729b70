"""Labels of any type, and values that carry labels of their own."""

import datetime
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import scipy.sparse
from torch import Tensor

from ..._core.tensors import to_numpy
from ..._core.wording import listed, warn
from ..containers.arrays import unmasked
from ..containers.frames import Frame, collected, is_arrow_dictionary

NO_LABEL = (
    *("", "NA", "nan", "NaN", "N/A", "n/a", "<NA>", "NaT", "NULL", "null", "\\N", "?", "."),
    *("#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"),  # a spreadsheet's errors
)
"""The texts in y that are read as unknown.

"None" and "-" are not among them: they can be real classes, as in "no treatment" and "negative".
"""


def as_array(given: Any) -> np.ndarray:
    """Return a list, a tensor, a column of a table or another array as a NumPy array.

    A list gives an array of objects, so that each item keeps its type. NumPy would otherwise turn
    a mix of numbers and text all into text.
    """
    if is_arrow_dictionary(given):
        # Converted straight to NumPy, it gives some other value in place of a null.
        given = given.to_pylist()
    elif str(getattr(given, "dtype", "")) in ("Int128", "UInt128"):
        # NumPy has no such type. It takes int64 if that holds them, and otherwise objects.
        return np.array(given.to_list())
    if isinstance(given, list | tuple):
        items = [to_numpy(x).tolist() if isinstance(x, Tensor) else x for x in given]
        return np.array(items, dtype=object)
    if isinstance(given, Tensor) and given.is_floating_point() and given.itemsize < 4:
        given = given.float()  # NumPy has no bfloat16
    return to_numpy(unmasked(given))


def as_number(value: Any) -> Any:
    """Return a decimal, a date or a duration as a float, and anything else as it is."""
    if isinstance(value, datetime.datetime):  # first, because a datetime is a date too
        # Without a time zone, `timestamp` would depend on that of the machine.
        return value.replace(tzinfo=value.tzinfo or datetime.UTC).timestamp()
    if isinstance(value, datetime.date):
        return float(value.toordinal())
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, Decimal):
        return float(value)
    return value


def matched(given: Any, labels: Any, name: str, noun: str) -> Any:
    """Return a pandas object in the order of the `labels` of X, and anything else as it is.

    `noun` says whether these label each "row" or each "column", and `name` is what messages call
    the object. The result has `labels` as its index, so that a later subset of it and of X is not
    matched again.
    """
    is_pandas = hasattr(given, "iloc")
    if not is_pandas or labels is None or len(labels) == 0:
        return given
    given_labels = list(given.index)
    x_labels = list(labels)
    if given_labels == x_labels:
        return given

    is_permuted = len(given_labels) == len(x_labels) and set(given_labels) == set(x_labels)
    # A default index on either side stands for positions. But columns, unlike rows, are never
    # renumbered after a shuffle: if the object has X's column numbers in another order, they are
    # meant as labels.
    x_has_positions = _is_default(x_labels) and (noun == "row" or not is_permuted)
    if _is_default(given_labels) or x_has_positions:
        if is_permuted:
            warn(
                f"{name} was matched to the {noun}s of X by position, since one of them has the "
                "default index. The other has the same labels in another order. To match by label, "
                f"reindex it like X; to silence this, pass {name}.to_numpy()."
            )
    elif set(given_labels).isdisjoint(x_labels):
        warn(f"{name} shares no label with the {noun}s of X, and was matched by position.")
    elif len(set(given_labels)) < len(given_labels):
        raise ValueError(
            f"{name} cannot be matched to X by label: its index repeats some labels. To match by "
            "position, pass its values alone."
        )
    else:
        position_of = {label: i for i, label in enumerate(given_labels)}
        given = given.iloc[looked_up(position_of, x_labels, name, noun)]

    if len(given) != len(x_labels):
        return given  # a wrong length is reported later
    return given.set_axis(labels)


def looked_up(given: Mapping[Any, Any], labels: list[Any], name: str, noun: str) -> list[Any]:
    """Return the value of `given` for each of `labels`, or raise an error that lists the absent."""
    absent = [label for label in labels if label not in given]
    if absent:
        raise ValueError(
            f"{name} is matched to X by label, and lacks the {noun}s {listed(absent)}. "
            "To match by position, pass its values alone."
        )
    return [given[label] for label in labels]


def _is_default(labels: list[Any]) -> bool:
    """Return whether these are 0, 1, 2, ..., the index that pandas gives by default."""
    return labels == list(range(len(labels)))


def named_columns(given: Any) -> dict[Any, Any]:
    """Return the columns of a table or a mapping by name, and an empty dict for anything else."""
    frame = Frame.of(given)
    if frame is not None:
        return {column.name: column.to_native() for column in frame.table.iter_columns()}
    # SciPy's DOK format is a dict too.
    if isinstance(given, Mapping) and not scipy.sparse.issparse(given):
        return dict(given)
    return {}


def in_order_of(given: Any, rows: Any, name: str) -> Any:
    """Return values that describe the rows of X, such as y, in the order of X's index `rows`.

    Only pandas objects have an index to match by. In a mapping, each column is matched by itself.
    """
    if isinstance(given, Mapping):
        return {key: matched(given[key], rows, f"{name}[{key!r}]", "row") for key in given}
    return matched(collected(given), rows, name, "row")


def missing(values: np.ndarray, infinite: bool = True) -> np.ndarray:
    """Return whether each value is None, NaN, NaT or NA. With `infinite`, infinity counts too.

    An array of objects must have one dimension.
    """
    if values.dtype.kind in "fmM":  # floats, durations and dates
        return ~np.isfinite(values) if infinite else np.isnan(values)
    if values.dtype != object:
        return np.zeros(values.shape, dtype=bool)
    # Each library has its own objects for a missing value. Going by how they print needs no
    # import, but real text such as "None" must not count.
    spellings = ["None", "nan", "NaN", "<NA>", "NaT"]
    if infinite:
        spellings += ["inf", "-inf"]
    is_missing = [not isinstance(value, str) and str(value) in spellings for value in values]
    return np.array(is_missing, dtype=bool)


def marks_unknown(column: np.ndarray) -> np.ndarray:
    """Return whether each value is a text that stands for "unknown", such as "NA"."""
    if column.dtype.kind not in "OU":
        return np.zeros(len(column), dtype=bool)
    is_marked = [isinstance(x, str) and x.strip() in NO_LABEL for x in column.tolist()]
    return np.array(is_marked, dtype=bool)


def first_missing(values: np.ndarray) -> int | None:
    """Return the position of the first missing or infinite value, or None if there is none."""
    is_missing = missing(values)
    return int(is_missing.argmax()) if is_missing.any() else None


def encode(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct labels in sorted order, and the position of each entry among them."""
    keys = values
    if values.dtype == object:
        # Objects of different types cannot be sorted, so they are compared as text.
        keys = np.array([str(value) for value in values])
    _, first_positions, codes = np.unique(keys, return_index=True, return_inverse=True)
    return values[first_positions], codes
