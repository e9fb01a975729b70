"""What the report says."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.linalg import orthogonal_procrustes
from scipy.stats import rankdata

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
from ..._projected.groups import with_levels_held_down
from ..._selectors.aligning import AlignmentSelector
from ..._selectors.base import BaseSelector, check_selector
from ...kernels import Kernel
from .._choosing import ChosenCurve, folds_for
from .._effects import effects_of
from .._explanation import cell, explanation_of
from .._folds import Folds
from .._inputs import in_memory
from .._leaks import REPLICATES, SERIES, SPLIT_GROUPS
from .._missingness import MissingnessPredicts
from .._points import points_of, standardized
from .._refitting import is_supervised
from .._relations import Relations, fitted
from .._score_names import check_scoring, class_names
from .._task import Setting, weights_of
from . import figures
from .picks import STAND_IN, described, level_effect_text
from .scores import Scores, scores_of

# More than these would make the page too long to open, or a plot too fine to read.
_MOST_PICKS = 2000
_RUNNERS_UP = 10
_MOST_CORRELATED = 30
_MOST_MAPPED = 2000
_LONGEST_SETTING = 300_000


class Origin(NamedTuple):
    """What the command knows, and a caller in Python does not."""

    file: str = ""
    command: str = ""
    aside: Sequence[str] = ()
    notes: Sequence[str] = ()
    chose_k: bool = False


class TextColumns(NamedTuple):
    """What became of the columns of text. The command has read them, and passes only numbers."""

    levels: Mapping[int, Sequence[str] | None]
    """For a categorical column whose values are positions in a list of levels, that list."""
    unused: Sequence[str]
    """The names of those that are no features."""
    option: str
    """Which would make them features."""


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
    pos_label: Any = None,
    sample_weight: Any = None,
    random_state: Any = 0,
    verbose: bool = False,
) -> None:
    """Write one self-contained HTML page about a selection. It needs the extra `plot`.

    Parameters
    ----------
    selector : a selector of this package
        If it is not fitted, a clone of it is fitted.
    X : of shape (n, d), in any form that `fit` takes
    path : str or path
    y : classes or numbers, as a supervised `fit` takes them; optional
        With `y`, the page has cross-validated scores, as in `choose_k`, beside the scores of the
        columns of highest variance, of random columns and of all columns. Only a supervised
        selector is fitted on `y`. The page's first sentence says whether the score is above chance.
        It takes the selector's k as given. If `choose_k` found that k on the same rows, quote the
        `score` of its result, which allows for that choice.
    confounders : optional
        The confounders that the selector was fitted with: variables whose effect to ignore.
    groups, cv, scoring, pos_label, sample_weight, random_state, verbose : optional
        As in `choose_k`. Its warnings are shown on the page too.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from torchkaufs import MKAUFS
    >>> X, y = load_wine(return_X_y=True)
    >>> report(MKAUFS(4), X, "report.html", y)  # doctest: +SKIP
    """
    check_report(path)
    check_selector(selector)
    check_scoring(scoring)
    setting = Setting(
        confounders=confounders,
        groups=groups,
        cv=cv,
        scoring=scoring,
        pos_label=pos_label,
        sample_weight=sample_weight,
        random_state=random_state,
    )
    with warnings.catch_warnings(record=True, action="always") as caught, warning_once():
        if y is not None or is_supervised(selector):
            X, y = in_memory(X, y, needs_y=not hasattr(selector, "selected_"))
        folds = None if y is None else folds_for(selector, X, y, setting)
        target = None if folds is None else folds.task.target
        weights = weights_of(sample_weight, X)
        fit = fitted(selector, X, target, confounders, weights)
        facts = gather(
            fit, X, confounders, folds, sample_weight=weights, warn=True, verbose=verbose
        )
    notes = [note.message for note in caught or [] if issubclass(note.category, UserWarning)]
    write_page(path, facts, Origin(notes=list(map(str, notes))))
    # Those that put the scores in doubt must reach a caller who does not open the page.
    for note in notes:
        if isinstance(note, NearlyTarget | MissingnessPredicts) or str(note) in (
            REPLICATES,
            SERIES,
            SPLIT_GROUPS,
        ):
            warnings.warn(note, stacklevel=2)


def check_report(path: str | os.PathLike[str]) -> None:
    """Before any work."""
    check_writable(path)
    import_extra("matplotlib", "plot", "A report")


def write_page(path: str | os.PathLike[str], facts: dict[str, Any], origin: Origin) -> None:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.globals.update(
        cell=cell, listed=listed, stand_in=STAND_IN, version=torchkaufs.__version__
    )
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
    chosen: ChosenCurve | None = None,
    *,
    sample_weight: np.ndarray | None = None,
    text_columns: TextColumns | None = None,
    warn: bool = False,
    verbose: bool = False,
) -> dict[str, Any]:
    """The variables of the template, for a fitted selector. `chosen` is how it got its k."""
    relations = Relations(selector, X, confounders, sample_weight, warn)
    data = relations.data
    k = len(selector.selected_)
    n_listed = min(k, _MOST_PICKS)

    scores = None
    if folds is not None and folds.is_enough:
        scores = scores_of(selector, folds, relations.status >= Status.ELIGIBLE, chosen, verbose)
    elif folds is not None:
        warnings.warn("Too few rows have labels to cross-validate the selection.", stacklevel=2)

    target = None
    effects = None
    level_effects = {}
    if folds is not None:
        task = folds.task
        unused = [relations.names[j] for j in task.text]
        text_columns = text_columns or TextColumns({}, unused, "categorical_features")
        target = task.target
        effects = effects_of(task, relations.picks[:n_listed])
        for pick in np.intersect1d(relations.picks[:n_listed], task.categorical).tolist():
            level_effects[pick] = level_effect_text(task, pick, text_columns.levels.get(pick))
    if scores and text_columns and text_columns.unused:
        unused_text = (
            f" No score uses the text in {listed(text_columns.unused)}: {text_columns.option} can "
            "make such a column a feature."
        )
        scores = replace(scores, unused_text=unused_text)

    mapped = np.random.default_rng(0).permutation(data.n_rows)[:_MOST_MAPPED]
    with device_limits(data.device):
        rows = explanation_of(relations, selector.scores_, target).rows
        in_folds = scores.picks if scores else None
        picks = described(rows[:n_listed], relations, effects, level_effects, in_folds)
        rebuilt = relations.rebuilt()
        correlated = relations.picks[:_MOST_CORRELATED]
        correlations = relations.correlations_with(correlated, len(correlated))
        planes = [plane[mapped] for plane in _planes(relations)]
    mapped_rows = data.sample.row_indices()[mapped]
    risks = _risks(folds, scores, mapped_rows)

    passed_over = {
        status: [row["name"] for row in rows if row["status"] == status]
        for status in ("excluded", "constant", "copy")
    }
    is_included = relations.status > Status.EXCLUDED
    n_missing = (data.n_rows - data.moments.observed.numpy())[is_included].sum()
    is_sampled = data.sample.whole is not None
    has_fixed_sample = data.distinct is not None  # as the default method has
    has_seed = getattr(selector, "random_state", 0) is not None
    return {
        "method": type(selector).__name__,
        "is_supervised": is_supervised(selector),
        "shape": (data.sample.scan.n_rows, len(rows)),
        "n_used": data.n_rows,
        "n_missing": int(n_missing),
        "events": _event_counts(folds),
        "is_weighted": sample_weight is not None,
        "has_confounders": confounders is not None,
        "k": k,
        "passed_over": {status: names for status, names in passed_over.items() if names},
        "picks": picks,
        "categorical": [relations.names[j] for j in data.levels.columns] if data.levels else [],
        "effect": effects.kind if effects else None,
        "runners_up": [row for row in rows[k : k + _RUNNERS_UP] if row["status"] == "runner-up"],
        "stopped_early": getattr(selector, "stop_reason_", "converged") != "converged",
        "scores": scores,
        "rebuilt_figure": figures.rebuilt(rebuilt),
        "score_figure": scores and figures.scores(scores),
        "map_figures": figures.maps(planes, _classes(folds, mapped_rows), risks),
        "maps_risk": risks is not None,
        "correlation_figure": figures.correlations(correlations, [row["name"] for row in rows]),
        "is_unseeded": is_sampled and not has_fixed_sample and not has_seed,
        "call": _call(selector, confounders, sample_weight),
        "torch_version": torch.__version__,
    }


def _planes(relations: Relations) -> list[np.ndarray]:
    """The first two components of the tanh-scaled features: of all, and of the picks."""
    data = relations.data
    owners = torch.arange(data.n_features, device="cpu")  # of the columns of Z, among those of X
    indicators = None
    spaces = relations.level_spaces
    if spaces is not None and len(spaces.owners):
        indicators = spaces.levels.indicators(data.dtype, data.device)
        owners = torch.cat([owners, spaces.levels.owners()])
    Z, weights = standardized(data.sample.X, data.is_numeric, data.dtype, data.device, indicators)
    is_included = upload(data.host_status[owners] != Status.EXCLUDED, Z.device)
    weights = with_levels_held_down(weights * is_included, upload(owners, Z.device))
    is_picked = upload(np.isin(owners, relations.picks), Z.device)
    of_all = to_numpy(points_of(Z, weights)[:, :2])
    of_picks = to_numpy(points_of(Z, weights * is_picked)[:, :2])
    rotation, _ = orthogonal_procrustes(of_picks, of_all)
    return [of_all, of_picks @ rotation]


def _classes(folds: Folds | None, rows: np.ndarray) -> np.ndarray | None:
    """The label of each of these rows, as text; empty where it is unknown."""
    if folds is None or not folds.metric.is_classes:
        return None
    names = np.array([*class_names(folds.task.target), ""])
    return names[folds.task.target.classes[0][rows]]


def _risks(folds: Folds | None, scores: Scores | None, rows: np.ndarray) -> np.ndarray | None:
    """For survival, the percentile of each row's held-out risk; NaN if it is never held out."""
    if folds is None or scores is None or folds.task.target.survival is None:
        return None
    estimate = scores.estimate
    if not np.isin(rows, folds.rows).all():  # the map and the scores may have different samples
        folds = Folds(folds.task, folds.splits, tested=rows)
        (estimate,) = folds.predict(scores.picks)
    percentiles = np.full(folds.task.n_rows, np.nan)
    percentiles[folds.rows] = 100 * (rankdata(estimate[:, 0]) - 0.5) / max(len(estimate), 1)
    return percentiles[rows]


def _event_counts(folds: Folds | None) -> dict[str, int] | None:
    if folds is None or folds.task.target.survival is None:
        return None
    flags = folds.task.target.survival[folds.task.weights > 0, 0]
    return {
        "seen": int((flags == 1).sum()),
        "censored": int((flags == 0).sum()),
        "unknown": int(np.isnan(flags).sum()),
    }


def _call(selector: Any, confounders: Any, sample_weight: Any) -> str:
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
    arguments = ["X", "y"] if is_supervised(selector) else ["X"]
    if sample_weight is not None and isinstance(selector, AlignmentSelector):
        arguments.append("sample_weight=...")
    if confounders is not None:
        arguments.append("confounders=...")
    return f"{type(selector).__name__}(\n{lines}).fit({', '.join(arguments)})"
