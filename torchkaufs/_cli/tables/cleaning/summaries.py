"""Last rows that describe the samples above them, such as their mean or a limit of detection."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Container

import numpy as np

from ...._core.wording import listed
from ..table import Table
from ..text.numbers import resembles_number

_CLEAR = re.compile(
    r"((grand|overall|column|sub) ?)?(totals?|sum|mean|average|avg|median)( values?)?"
    r"|(std?|standard) ?(dev(iation)?|err(or)?)|variance|minimum|maximum"
    r"|((plate|max) ?)?([lu]?lo[dq])|(detection|quantification) limit|limit of \w+"
    r"|missing( data| values)? (freq(uency)?|rate)|gesamt|summe|mittelwert|moyenne"
    r"|(\w+ )?(below|above|under) [lu]?lo[dq]|skewness|kurtosis|coefficient of variation"
    r"|.*(percentile|quartile)"
)
"""Names that a sample would hardly have."""
_UNCLEAR = re.compile(
    r"s ?d|std|s ?e( ?m)?|var|min|max|n|count|range|iqr|q[13]|rsd|c ?v|(25|50|75)|missing"
    r"|mode|skew|(95 )?ci|(n|percent) missing|normali[sz]ation|assay warning"
)
"""Names of summaries that are also those of people, places and genes."""
_STATISTICS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    r".*(totals?|sum).*": lambda X: np.nansum(X, axis=0),
    r".*(mean|average|avg).*": lambda X: np.nanmean(X, axis=0),
    r".*median.*": lambda X: np.nanmedian(X, axis=0),
    r"s ?d|std|.*dev(iation)?": lambda X: np.nanstd(X, axis=0, ddof=1),
    r"var(iance)?": lambda X: np.nanvar(X, axis=0, ddof=1),
    r"min(imum)?": lambda X: np.nanmin(X, axis=0),
    r"max(imum)?": lambda X: np.nanmax(X, axis=0),
    r"n|count": lambda X: np.isfinite(X).sum(axis=0),
}
_MOST_ROWS = 20
"""Only so many last rows are looked at. pandas' `describe` writes 8."""
_PROBED_COLUMNS = 50
"""A statistic is worked out for so many columns, which is enough to rule out chance."""
_TOLERANCE = 0.05
"""A statistic may be off by this share of the column's deviation, since it is often rounded."""


def without_summaries(
    table: Table, are_samples: bool = True, features: Container[str] = ()
) -> Table:
    """The table less its last rows, if they are summaries. A note names them.

    They begin at a row that has a clear name, or that holds the statistic which it names. Where the
    rows are features and not samples, "Mean" is an ordinary name, so only the statistic counts.
    No column that is known to be among the `features` names the rows.
    """
    if not isinstance(table.values, np.ndarray):
        return table
    n = len(table.values)
    labels = _row_labels(table, features)
    counts = Counter(labels.values())

    # A name that recurs is a category, such as a rating of "Average".
    def is_named(row: int, pattern: re.Pattern[str]) -> bool:
        label = labels.get(row, "")
        return (
            counts[label] == 1
            and bool(pattern.fullmatch(_words(label)))
            and _has_figures(table, row)
        )

    start = n
    for row in range(n - 1, max(0, n - 1 - _MOST_ROWS), -1):
        is_clear = is_named(row, _CLEAR)
        if is_clear or is_named(row, _UNCLEAR):
            if (is_clear and are_samples) or _holds_its_statistic(table, row, labels):
                start = row
        elif row not in labels or not _is_remark(table, row):
            break

    if start < n:
        names = listed(labels[row] for row in range(start, n))
        warnings.warn(
            f"Set aside the last {n - start} row(s) as summaries: {names}. If one of them is a "
            "real sample, rename it.",
            stacklevel=2,
        )
    are_identifiers = 2 * len(counts) > n
    if are_samples and are_identifiers:
        unnumbered = (x for row, x in labels.items() if row < start and not x[-1:].isdigit())
        left = [label for label in unnumbered if _CLEAR.fullmatch(_words(label))]
        if left:
            warnings.warn(
                f"Taken as samples: {listed(left)}. Remove those rows if they are summaries.",
                stacklevel=2,
            )
    return table.first_rows(start)


def _row_labels(table: Table, features: Container[str]) -> dict[int, str]:
    """The name of each row, or else its first cell that is text, if it has one.

    Such a cell is no name if it is a measurement like "<LOD", or stands among the `features`.
    """
    first_columns: dict[int, int] = {}
    for row, column in table.text:
        if column < first_columns.get(row, column + 1) and np.isnan(table.values[row, column]):
            first_columns[row] = column
    labels = {
        row: table.text[row, column]
        for row, column in first_columns.items()
        if table.name(column) not in features and table.text[row, column][0] not in "<>≤≥"
    }
    return labels | {row: name for row, name in enumerate(table.row_names or []) if name}


def _texts(table: Table, row: int) -> list[str]:
    cells = ((row, column) for column in range(table.values.shape[1]))
    return [table.text[cell] for cell in cells if cell in table.text]


def _has_figures(table: Table, row: int) -> bool:
    """Whether a row has numbers, or figures such as 5%, as a summary does."""
    return not np.isnan(table.values[row]).all() or any(map(resembles_number, _texts(table, row)))


def _is_remark(table: Table, row: int) -> bool:
    """Whether a row is one cell of text, such as may follow the summaries."""
    return len(_texts(table, row)) <= 1 and bool(np.isnan(table.values[row]).all())


def _words(label: str) -> str:
    """Without case and punctuation, so that "Std. Dev.:" is "std dev"."""
    plain = re.sub(r"\(.*\)", "", label.lower())
    return " ".join(re.findall(r"[^\W_]+", plain))


def _holds_its_statistic(table: Table, row: int, labels: dict[int, str]) -> bool:
    """Whether nearly all of a row's numbers are what its name says, of the samples above it."""
    name = _words(labels[row])
    statistic = next((f for names, f in _STATISTICS.items() if re.fullmatch(names, name)), None)
    columns = np.flatnonzero(np.isfinite(table.values[row]))[:_PROBED_COLUMNS]
    if statistic is None or not len(columns):
        return False

    # Other summaries may stand between it and the samples.
    for end in range(row, max(2, row - _MOST_ROWS), -1):
        above = table.values[:end, columns].astype(float)
        with warnings.catch_warnings(action="ignore"):  # of columns without numbers
            errors = np.abs(statistic(above) - table.values[row, columns])
            if np.mean(errors <= _TOLERANCE * np.nanstd(above, axis=0)) >= 0.8:
                return True
        previous = _words(labels.get(end - 1, ""))
        if not (_CLEAR.fullmatch(previous) or _UNCLEAR.fullmatch(previous)):
            break
    return False
