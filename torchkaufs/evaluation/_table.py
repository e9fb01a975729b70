"""The result of a comparison."""

from dataclasses import dataclass
from typing import Any

from .._core.extras import import_extra
from .._core.wording import aligned

HEADINGS = {
    "selector": "selector",
    "k": "k",
    "acc": "ACC %",
    "nmi": "NMI %",
    "nn": "1-NN %",
    "red": "RED %",
    "test_accuracy": "test accuracy %",
    "reconstruction": "reconstruction",
    "seconds": "fit seconds",
}
_NOTE = "\nAll were fitted on three quarters of the rows, and scored on the labels of the rest."


@dataclass(frozen=True, repr=False)
class Comparison:
    """One row for each selector. It prints in percent; `rows` and `to_frame` hold fractions.

    The keys of a row are "selector", "k" and, where measured, "acc", "acc_std", "nmi",
    "nmi_std", "nn", "red", "test_accuracy", "reconstruction" and "seconds". A selector that
    saw labels also has "supervised".
    """

    rows: list[dict[str, Any]]

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame, indexed by selector."""
        pandas = import_extra("pandas", "pandas", "Comparison.to_frame")
        marks = {"supervised": False} if any("supervised" in row for row in self.rows) else {}
        return pandas.DataFrame([row | marks | row for row in self.rows]).set_index("selector")

    def __repr__(self) -> str:
        keys = [key for key in HEADINGS if any(key in row for row in self.rows)]
        columns = [[HEADINGS[key], *(_cell(row, key) for row in self.rows)] for key in keys]
        is_marked = any(row.get("supervised") for row in self.rows)
        return aligned(columns) + _NOTE * is_marked


def _cell(row: dict[str, Any], key: str) -> str:
    value = row.get(key, "-")
    if key == "selector" and row.get("supervised"):
        return f"{value} (supervised)"
    if not isinstance(value, float):
        return str(value)
    if not HEADINGS[key].endswith("%"):
        return f"{value:.3f}"
    deviation = f" ± {100 * row[f'{key}_std']:.1f}" if f"{key}_std" in row else ""
    return f"{100 * value:.1f}{deviation}"
