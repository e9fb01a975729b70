"""MATLAB files in the two layouts that feature-selection benchmarks use."""

import os
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

_LAYOUTS = {"X": "Y", "fea": "gnd"}


def read_mat(path: str | os.PathLike[str]) -> tuple[Any, dict[str, np.ndarray]]:
    """The matrix `X` or `fea` as it is stored, and by name any vector of labels, `Y` or `gnd`."""
    try:
        variables = scipy.io.loadmat(
            os.fspath(path), variable_names=[*_LAYOUTS, *_LAYOUTS.values()]
        )
    except NotImplementedError:
        raise ValueError("it is a MATLAB 7.3 file. Save it again with save(..., '-v7').") from None
    for data, labels in _LAYOUTS.items():
        if data in variables:
            y = variables.get(labels, np.empty((0, 0)))
            y = y.toarray() if scipy.sparse.issparse(y) else y
            return variables[data], {labels: y.ravel()} if y.ndim == 1 or 1 in y.shape else {}
    found = ", ".join(name for name, *_ in scipy.io.whosmat(os.fspath(path))) or "none"
    raise ValueError(f"it has no variable named X or fea. Its variables: {found}.")
