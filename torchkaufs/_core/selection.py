"""A finished selection as a plain record, and its JSON file."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from .checks import is_integer
from .files import atomic_path

FORMAT = "torchkaufs-selection"
"""The "format" entry of a file, by which `Selection.load` tells it from other JSON."""
VERSION = 1
"""The "version" entry that is written, and the newest that can be read."""
_OPTIONAL = ("groups", "aside", "missing_values", "fill", "categorical")
"""The fields that are left out of a file if they are None. The version is the same either way."""
_LARGEST_NUMBER = 1.7e308
"""Scores and statistics in a file must be below this, which is about the largest float64.

JSON can hold a larger integer, which is less than infinity and yet cannot become a float.
"""


@dataclass(frozen=True)
class Selection:
    """What a fit selected, and what it takes to apply that to new data.

    `indices`, `names`, `scores`, `mean`, `scale`, `fill` and `categorical` have one entry for each
    selected feature, best first.
    """

    n_features: int
    """The number of columns of the data that was fitted."""
    indices: list[int]
    names: list[str] | None
    scores: list[float]
    mean: list[float]
    scale: list[float]
    method: str
    """The name of the selector's class."""
    parameters: dict[str, Any]
    """The selector's parameters, as a record for the reader."""
    groups: list[Any] | None = None
    """The labels of the selected groups, also as a record."""
    aside: list[str] | None = None
    """The columns of a data file that were not features, for the `apply` command to carry along."""
    missing_values: list[str] | None = None
    """The texts that mark a missing cell in that data file."""
    fill: list[float] | None = None
    """What took the place of a missing cell, if anything did."""
    categorical: list[bool] | None = None
    """Whether each feature is categorical, if any is. Such a one has mean 0 and scale 1."""

    @classmethod
    def from_estimator(cls, estimator: Any) -> "Selection":
        """Return the selection of a fitted selector."""
        # This is imported here because loading a file does not need scikit-learn.
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(estimator)
        if not hasattr(estimator, "selected_"):
            raise TypeError(f"Expected a torchkaufs selector; got {type(estimator).__name__}.")
        chosen = estimator.selected_
        names = getattr(estimator, "feature_names_in_", None)
        is_categorical = getattr(estimator, "is_categorical_", None)
        has_categorical = is_categorical is not None and is_categorical[chosen].any()
        return cls(
            n_features=estimator.n_features_in_,
            indices=chosen.tolist(),
            names=None if names is None else names[chosen].tolist(),
            scores=estimator.scores_[chosen].tolist(),
            mean=estimator.mean_[chosen].tolist(),
            scale=estimator.scale_[chosen].tolist(),
            method=type(estimator).__name__,
            parameters=plain_parameters(estimator),
            groups=_plain(getattr(estimator, "selected_groups_", None)),
            categorical=estimator.is_categorical_[chosen].tolist() if has_categorical else None,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the selection to a JSON file, which appears whole or not at all."""
        document = {"format": FORMAT, "version": VERSION, **asdict(self)}
        for name in _OPTIONAL:
            if document[name] is None:
                del document[name]
        text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
        with atomic_path(path) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Selection":
        """Return the selection in a file, or raise a `ValueError` that says what is wrong."""
        document = _read_document(path)
        field_names = [field.name for field in fields(cls)]
        required = [name for name in field_names if name not in _OPTIONAL]
        # The order matters: "indices" is checked against "n_features", and the other lists against
        # "indices".
        for name in ["version", *required]:
            if name not in document or not _is_valid(name, document):
                raise ValueError(f"{path} is damaged: {name!r} is missing or invalid.")
        for name in ("aside", "missing_values"):
            words = document.get(name) or []
            if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
                raise ValueError(f"{path} is damaged: {name!r} is invalid.")
        for name in ("fill", "categorical"):
            if document.get(name) is not None and not _is_valid(name, document):
                raise ValueError(f"{path} is damaged: {name!r} is invalid.")
        return cls(**{name: document[name] for name in field_names if name in document})


def _read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the JSON of a file, after checking that it is a selection and is not too new."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:  # the latter comes from very deep nesting
        raise ValueError(f"{path} is damaged: it is not valid JSON ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a torchkaufs selection: its format is not {FORMAT}.")
    version = document.get("version", 0)
    if is_integer(version) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than version {VERSION}, which this "
            "release reads. Upgrade torchkaufs."
        )
    return document


def _is_valid(name: str, document: dict[str, Any]) -> bool:
    """Return whether one entry of a file is valid, given that the fields before it are."""
    value = document[name]
    if name in ("version", "n_features"):
        return is_integer(value) and 1 <= value < 2**63  # it must fit an int64
    if name == "method":
        return isinstance(value, str)
    if name == "parameters":
        return isinstance(value, dict)
    if name == "names" and value is None:
        return True

    # All other entries are lists, with an item for each selected feature.
    if not isinstance(value, list):
        return False
    if name == "indices":
        are_in_range = all(is_integer(j) and 0 <= j < document["n_features"] for j in value)
        return are_in_range and len(value) > 0 and len(set(value)) == len(value)
    if len(value) != len(document["indices"]):
        return False
    if name == "names":
        return all(isinstance(item, str) for item in value)
    if name == "categorical":
        return all(isinstance(item, bool) for item in value)
    lower_bound = 0 if name == "scale" else -math.inf
    # `isinstance` would take True and False for integers.
    return all(
        type(item) in (int, float) and lower_bound < item < _LARGEST_NUMBER for item in value
    )


def plain_parameters(estimator: Any) -> dict[str, Any]:
    """Return the parameters of a selector as values that JSON can hold."""
    parameters = estimator.get_params(deep=False)
    costs = parameters.get("feature_costs")
    if hasattr(costs, "iloc"):
        # A Series is matched by its labels, so a list of its values in order would say nothing.
        parameters["feature_costs"] = dict(costs)
    return {name: _plain(value) for name, value in parameters.items()}


def _plain(value: Any) -> Any:
    """Return a parameter as a value that JSON can hold.

    It is only a record for the reader, so a matrix leaves just its shape, and a function its name.
    """
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic) or getattr(value, "ndim", None) in (0, 1):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None  # JSON has no NaN or infinity, which the cost of an excluded feature may be
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)  # so that the file is the same on every run
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if hasattr(value, "shape"):
        return f"matrix of shape {tuple(value.shape)}"
    return getattr(value, "__name__", str(value))
