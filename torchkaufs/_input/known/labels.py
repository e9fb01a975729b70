"""Labels of any type, and values that carry labels of their own."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.tensors import to_numpy
from ..._core.wording import listed
from ..containers.arrays import unmasked


def as_array(given: Any) -> np.ndarray:
    """A list keeps the type of each item, where NumPy would turn all into text."""
    if isinstance(given, list | tuple):
        return np.array(given, dtype=object)
    return to_numpy(unmasked(given))


def matched(given: Any, labels: Any, name: str, noun: str) -> Any:
    """A pandas object in the order of the `labels` of X's rows or columns; others as they are.

    A default index is a position. So are X's own default labels, unless `given` has just those.
    """
    if not hasattr(given, "iloc") or labels is None or not len(labels):
        return given
    own, labels = list(given.index), list(labels)
    if own == labels or _is_default(own):
        return given
    if _is_default(labels) and set(own) != set(labels):
        return given
    if set(own).isdisjoint(labels):
        message = f"{name} shares no label with the {noun}s of X, and was matched by position."
        warnings.warn(message, stacklevel=2)
        return given
    if len(set(own)) < len(own):
        raise ValueError(f"{name} cannot be matched to X by label: its index repeats some.")
    return given.iloc[looked_up(dict(zip(own, range(len(own)), strict=True)), labels, name, noun)]


def looked_up(given: Mapping[Any, Any], labels: list[Any], name: str, noun: str) -> list[Any]:
    if missing := [label for label in labels if label not in given]:
        raise ValueError(
            f"{name} is matched to X by label, and lacks the {noun}s {listed(missing)}. "
            "To match by position, pass its values alone."
        )
    return [given[label] for label in labels]


def _is_default(labels: list[Any]) -> bool:
    return labels == list(range(len(labels)))


def first_missing(values: np.ndarray) -> int | None:
    """The position of the first None, NaN, NaT, NA or infinity."""
    if values.dtype.kind in "fmM":
        is_missing = ~np.isfinite(values)
    elif values.dtype == object:
        words = ("None", "nan", "<NA>", "NaT", "inf", "-inf")
        is_missing = np.array([not isinstance(v, str) and str(v) in words for v in values])
    else:
        return None
    return int(is_missing.argmax()) if is_missing.any() else None


def encode(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and the position of each entry among them."""
    keys = np.array(list(map(str, values))) if values.dtype == object else values
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    return values[firsts], codes
