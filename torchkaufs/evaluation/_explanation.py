"""`explain`: what became of each feature, and what can stand in for it."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.devices import device_limits
from .._core.extras import import_extra
from .._core.precision import plain_arithmetic
from .._core.status import Status
from .._core.wording import aligned, warning_once
from .._input.containers.arrays import row_labels
from .._input.known.labels import in_order_of
from .._input.known.target import Target
from .._selectors.base import BaseSelector
from ._missingness import warn_of_missingness
from ._refitting import target_kind
from ._relations import Relations, fitted
from ._task import read_y

_FORMATS = {
    "rank": "d",
    "name": "s",
    "status": "s",
    "score": ".3f",
    "closest": "s",
    "correlation": "+.3f",
    "r2": ".3f",
    "high_in": "s",
    "low_in": "s",
}
_PRINTED_ROWS = 100


@dataclass(frozen=True, repr=False)
class Explanation:
    """One row for each feature, best first. The first 100 print.

    The keys of a row are "name", "rank", "score", "status", "closest", "correlation", "r2", and
    "index", the feature's position in X. With classes, there are also "high_in" and "low_in".
    """

    rows: list[dict[str, Any]]

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame, indexed by name."""
        pandas = import_extra("pandas", "pandas", "Explanation.to_frame")
        return pandas.DataFrame(self.rows, [row["name"] for row in self.rows])

    def __repr__(self) -> str:
        shown = self.rows[:_PRINTED_ROWS]
        more = len(self.rows) - _PRINTED_ROWS
        keys = [key for key in _FORMATS if key in shown[0]]
        columns = [[key, *(cell(row, key) for row in shown)] for key in keys]
        table = aligned(columns, left=[j for j, key in enumerate(keys) if _FORMATS[key] == "s"])
        return table + (f"\nand {more:,} more, in rows and to_frame()" if more > 0 else "")


def cell(row: dict[str, Any], key: str) -> str:
    value = row[key]
    return "-" if value is None or value != value else format(value, _FORMATS[key])


def explain(
    selector: BaseSelector, X: Any, y: Any = None, *, confounders: Any = None
) -> Explanation:
    """Say what became of each feature, and what can stand in for it.

    A feature's `status` is "selected", "kept", "runner-up", "copy", "constant" or "excluded".
    `closest` names the selected feature (the pick) that is most correlated with it. For a pick, it
    names the most correlated feature that is neither selected nor excluded. `correlation` is the
    correlation with that feature, on the rows where both are present. `r2` is the share of the
    feature's variance that a least-squares fit on the picks explains, on these rows. With k picks
    and n rows, pure noise gets an `r2` of about k / n.

    A categorical column has no sign. Its `correlation` is the correlation ratio with a numeric
    column, and Cramér's V with a categorical one, each less what its levels give by luck. Its `r2`
    is the mean over the contrasts between its levels.

    Parameters
    ----------
    selector : a selector of this package
        If it is not fitted, a clone of it is fitted on X and `y`.
    X : of shape (n, d), in any form that `fit` takes
        It is sampled as in a fit. A clear outlier counts as missing. For `r2`, a missing value
        stands at its column's mean.
    y : optional
        If it holds classes, `high_in` and `low_in` name the two that each feature tells apart most:
        those with the highest and the lowest mean of its observed cells. A warning says if being
        missing predicts y.
    confounders : optional
        Variables, such as batch or age, whose effect is removed before the correlations and `r2`
        are computed.

    Returns
    -------
    Explanation
        It prints as a table, and has `rows` and `to_frame()`.

    Examples
    --------
    >>> from torchkaufs import KAUFS
    >>> X = np.random.default_rng(0).normal(size=(50, 3))
    >>> X[:, 2] = -2 * X[:, 0]
    >>> row = explain(KAUFS(2).fit(X), X).rows[-1]
    >>> row["name"], row["status"], row["closest"], round(row["correlation"], 3)
    ('x2', 'copy', 'x0', -1.0)
    """
    selector = fitted(selector, X, y, confounders)
    with plain_arithmetic():
        relations = Relations(selector, X, confounders)
        target = _target(selector, X, y, relations)
        if target is not None:
            sample = relations.data.sample
            is_used = relations.data.is_numeric.numpy()
            names = relations.data.names
            warn_of_missingness(sample.X, is_used, target[sample.row_indices()], names)
        with device_limits(relations.data.device):
            return explanation_of(relations, selector.scores_, target)


def _target(selector: BaseSelector, X: Any, y: Any, relations: Relations) -> Target | None:
    """None for a y that cannot be read, which a fitted selector does not need."""
    if y is None:
        return None
    with suppress(ValueError), warning_once(already=True):
        n = relations.data.sample.scan.n_rows
        return read_y(in_order_of(y, row_labels(X), "y"), n, target_kind(selector))
    return None


def explanation_of(relations: Relations, scores: np.ndarray, target: Target | None) -> Explanation:
    names = relations.names
    is_picked = np.isin(np.arange(len(names)), relations.picks)
    conditions = {
        "kept": relations.status == Status.KEPT,
        "selected": is_picked,
        "excluded": relations.status == Status.EXCLUDED,
        "constant": relations.status == Status.CONSTANT,
        "copy": relations.is_copy(),
    }
    status = np.select([*conditions.values()], [*conditions], "runner-up")
    by_score = np.lexsort([status != "runner-up", -scores])
    order = np.concatenate([relations.picks, by_score[~is_picked[by_score]]])
    closest, correlation = relations.closest()
    columns = {
        "name": [names[j] for j in order],
        "rank": range(1, len(names) + 1),
        "score": scores[order].tolist(),
        "status": status[order].tolist(),
        "closest": [names[j] if j >= 0 else None for j in closest[order]],
        "correlation": correlation[order].tolist(),
        "r2": relations.r2()[order].tolist(),
        "index": order.tolist(),
    }
    if target is not None and target.kind == "classes":
        high_in, low_in = relations.extreme_classes(target)
        columns["high_in"] = [high_in[j] for j in order]
        columns["low_in"] = [low_in[j] for j in order]
    rows = zip(*columns.values(), strict=True)
    return Explanation([dict(zip(columns, row, strict=True)) for row in rows])
