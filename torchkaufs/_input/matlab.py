"""MATLAB files in the two layouts that feature-selection benchmarks use."""

import os
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

_LAYOUTS = {"X": "Y", "fea": "gnd"}


def read_mat(path: str | os.PathLike[str]) -> tuple[Any, np.ndarray | None]:
    """The matrix `X` or `fea` as it is stored, and the labels `Y` or `gnd` if there are any."""
    try:
        variables = scipy.io.loadmat(path, variable_names=[*_LAYOUTS, *_LAYOUTS.values()])
    except NotImplementedError:
        raise ValueError("it is a MATLAB 7.3 file. Save it again with save(..., '-v7').") from None
    for data, labels in _LAYOUTS.items():
        if data in variables:
            y = variables.get(labels)
            if y is None:
                return variables[data], None
            y = y.toarray() if scipy.sparse.issparse(y) else y
            is_vector = y.size == max(y.shape)
            return variables[data], y.ravel() if is_vector else None
    found = ", ".join(name for name, *_ in scipy.io.whosmat(path)) or "none"
    raise ValueError(f"it has no variable named X or fea. Its variables: {found}.")
