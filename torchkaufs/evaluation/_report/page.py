"""What the report says."""

import os
import warnings
from collections import Counter
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.linalg import orthogonal_procrustes

import torchkaufs

from ..._core.devices import device_limits
from ..._core.extras import import_extra
from ..._core.files import atomic_path, check_writable
from ..._core.precision import plain_arithmetic
from ..._core.selection import plain_parameters
from ..._core.status import Status
from ..._core.tensors import to_numpy, upload
from ..._core.wording import listed, warning_once
from ..._input.known.leakage import NearlyTarget
from ..._selectors.base import BaseSelector, check_selector
from ...kernels import Kernel
from .._choosing import Curve, folds_for
from .._explanation import cell, explanation_of
from .._folds import Folds, Setting
from .._inputs import in_memory, is_supervised
from .._leaks import REPLICATES, SERIES
from .._points import points_of, standardized
from .._relations import Relations, class_names, fitted
from . import figures
from .scores import scores_of

_MOST_PICKS, _RUNNERS_UP, _MOST_CORRELATED = 2000, 10, 30
_LONGEST_SETTING = 300_000


class Origin(NamedTuple):
    """What the command knows, and a caller in Python does not."""

    file: str = ""
    command: str = ""
    aside: Sequence[str] = ()
    notes: Sequence[str] = ()
    chose_k: bool = False


def report(
    selector: BaseSelector,
    X: Any,
    path: str | os.PathLike[str],
    y: Any = None,
    *,
    confounders: Any = None,
    groups: Any = None,
    cv: Any = None,
    scoring: str | None = None,
) -> None:
    """Write one self-contained HTML page about a selection. It needs the extra `plot`.

    Parameters
    ----------
    selector : a selector of this package
        If it is not fitted, a clone is.
    X : of shape (n, d), in any form that `fit` takes
    path : str or path
    y : classes or numbers, as a supervised `fit` takes them; optional
        They add cross-validated scores, as in `choose_k`, beside those of variance, random columns
        and all columns. Only a supervised selector is fitted on them.
    confounders : optional
        Those of the fit.
    groups, cv, scoring : optional
        As in `choose_k`. Its warnings stand on the page too.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from torchkaufs import MKAUFS
    >>> X, y = load_wine(return_X_y=True)
    >>> report(MKAUFS(4), X, "report.html", y)  # doctest: +SKIP
    """
    check_report(path)
    check_selector(selector)
    with warnings.catch_warnings(record=True, action="always") as caught, warning_once():
        if y is not None or is_supervised(selector):
            X, y = in_memory(X, y, needs_y=not hasattr(selector, "selected_"))
        setting = Setting(confounders, groups, cv, scoring)
        folds = None if y is None else folds_for(selector, X, y, setting)
        facts = gather(fitted(selector, X, y, confounders), X, confounders, folds, warn=True)
    notes = [note.message for note in caught or [] if issubclass(note.category, UserWarning)]
    write_page(path, facts, Origin(notes=list(map(str, notes))))
    for note in notes:
        if isinstance(note, NearlyTarget) or str(note) in (REPLICATES, SERIES):
            warnings.warn(note, stacklevel=2)


def check_report(path: str | os.PathLike[str]) -> None:
    """Before any work."""
    check_writable(path)
    import_extra("matplotlib", "plot", "A report")


def write_page(path: str | os.PathLike[str], facts: dict[str, Any], origin: Origin) -> None:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.globals.update(cell=cell, listed=listed, version=torchkaufs.__version__)
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    page = template.render(facts, origin=origin, notes=list(dict.fromkeys(origin.notes)))
    with atomic_path(path) as temporary:
        temporary.write_text(page, "utf-8", "replace")


@plain_arithmetic()
def gather(
    selector: Any,
    X: Any,
    confounders: Any,
    folds: Folds | None,
    curve: Curve | None = None,
    warn: bool = False,
) -> dict[str, Any]:
    """The variables of the template, for a fitted selector. `curve` is that which chose its k."""
    relations = Relations(selector, X, confounders, warn)
    data, k = relations.data, len(selector.selected_)
    with device_limits(data.device):
        rows = explanation_of(relations, selector.scores_, folds.target if folds else None).rows
        rebuilt = relations.rebuilt()
        correlations, maps = relations.between_picks(_MOST_CORRELATED), _maps(relations)
    scores = None
    if folds and folds.is_enough:
        scores = scores_of(selector, folds, relations.status >= Status.ELIGIBLE, curve)
    elif folds:
        warnings.warn("Too few rows have labels to cross-validate the selection.", stacklevel=2)
    counts = Counter(row["status"] for row in rows)
    is_included = relations.status > Status.EXCLUDED
    gaps = (data.n_rows - data.moments.observed.numpy())[is_included].sum()
    return {
        "method": type(selector).__name__,
        "is_supervised": is_supervised(selector),
        "shape": (data.sample.scan.n_rows, len(rows)),
        "n_used": data.n_rows,
        "n_missing": int(gaps),
        "k": k,
        "passed_over": {
            status: [row["name"] for row in rows if row["status"] == status]
            for status in ("excluded", "constant", "copy")
            if counts[status]
        },
        "picks": rows[: min(k, _MOST_PICKS)],
        "runners_up": [row for row in rows[k : k + _RUNNERS_UP] if row["status"] == "runner-up"],
        "stopped_early": getattr(selector, "stop_reason_", "converged") != "converged",
        "scores": scores,
        "rebuilt_figure": figures.rebuilt(rebuilt),
        "score_figure": scores and figures.scores(scores),
        "map_figures": figures.maps(maps, _classes(folds, relations)),
        "correlation_figure": figures.correlations(correlations, [row["name"] for row in rows]),
        "is_unseeded": data.sample.whole is not None
        and data.distinct is None  # the default's sample is fixed
        and getattr(selector, "random_state", 0) is None,
        "call": _call(selector, confounders),
        "torch_version": torch.__version__,
    }


def _maps(relations: Relations) -> list[np.ndarray]:
    """The first two components of the tanh-scaled features: of all, and of the picks."""
    data, maps = relations.data, []
    is_included = data.host_status != Status.EXCLUDED
    Z, weights = standardized(data.sample.X, is_included, data.dtype, data.device)
    is_picked = np.isin(np.arange(len(weights)), relations.picks)
    for chosen in (weights, weights * upload(is_picked, Z.device)):
        points = to_numpy(points_of(Z, chosen)[:, :2])
        maps.append(points)
    return [maps[0], maps[1] @ orthogonal_procrustes(maps[1], maps[0])[0]]


def _classes(folds: Folds | None, relations: Relations) -> np.ndarray | None:
    """The label of each mapped row, as text; empty where it is unknown."""
    if not folds or not folds.metric.is_classes:
        return None
    labels = class_names(folds.target)[codes := folds.target.classes[0]].astype(str)
    rows = relations.data.sample.rows
    return np.where(codes >= 0, labels, "")[slice(None) if rows is None else rows]


def _call(selector: Any, confounders: Any) -> str:
    """Python that repeats the fit, with every parameter."""
    settings = {name: repr(value) for name, value in plain_parameters(selector).items()}
    for name, value in selector.get_params().items():
        parts = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(part, Kernel) for part in parts):  # which the record holds as text
            settings[name] = repr(value)
    lines = "".join(
        f"    {name}={text if len(text) < _LONGEST_SETTING else '...'},\n"
        for name, text in settings.items()
    )
    data = "X" + ", y" * is_supervised(selector) + ", confounders=..." * (confounders is not None)
    return f"{type(selector).__name__}(\n{lines}).fit({data})"
