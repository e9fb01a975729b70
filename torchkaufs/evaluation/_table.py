"""The result of a comparison."""

import math
from dataclasses import dataclass
from typing import Any

from .._core.extras import import_extra
from .._core.wording import aligned
from ._chance import GUESSING
from ._wording import metric_text, number_format

RANDOM = "random"
ALL_FEATURES = "all features"
CONFOUNDERS_ALONE = "confounders alone"

HEADINGS = {
    "selector": "selector",
    "k": "k",
    "score": "score",
    "difference": "difference",
    "acc": "ACC %",
    "nmi": "NMI %",
    "nn": "1-NN %",
    "red": "RED %",
    "test_accuracy": "test accuracy %",
    "reconstruction": "reconstruction %",
    "seconds": "fit seconds",
}
_IN_UNITS_OF_THE_SCORE = ("score", "difference")
_SPREADS = {
    "score": ("error", "score_std"),
    "difference": ("difference_error",),
    "acc": ("acc_std",),
    "nmi": ("nmi_std",),
    "test_accuracy": ("test_accuracy_error",),
    "reconstruction": ("reconstruction_error",),
}
"""The keys of what follows ±. Rows that were pickled by version 0.4 have only "score_std"."""
_MEANINGS = {
    "acc": "ACC: the share of rows whose k-means cluster matches their class, ± its standard "
    "deviation over the runs.",
    "nmi": "NMI: how much those clusters tell about the classes (normalized mutual information), "
    "from 0 to 100.",
    "nn": "1-NN: the share of rows whose nearest neighbour has their class.",
    "red": "RED: how much the columns repeat each other (their redundancy). Lower is better.",
    "test_accuracy": "test accuracy: that of a small network on the held-out rows, ± one standard "
    "error.",
    "reconstruction": "reconstruction: the share of all columns' held-out variance that a small "
    "network fails to rebuild, ± one standard error. Lower is better.",
}


@dataclass(frozen=True, repr=False)
class Comparison:
    """One row for each selector. It prints in percent; `rows` and `to_frame` hold fractions.

    Attributes
    ----------
    rows : list of dict
        Each has "selector" and "k", and these keys where they were measured:

        - "score", and its standard error as "error" and as "score_std";
        - "difference", which is the score less the first row's, with "difference_error", and
          "outcome", which is this row's "win", "tie" or "loss" against the first;
        - "acc", "acc_std", "nmi", "nmi_std", "nn" and "red";
        - "test_accuracy" and "reconstruction", with "test_accuracy_error" and
          "reconstruction_error";
        - "seconds", for one fit, and "supervised", for a selector that saw labels.
    metric, split : str
        What "score" is, and on which rows.
    settings : tuple of pairs of str
        Each selector's name, and its class with the parameters that differ from the defaults.
    is_share : bool
        Whether "score" prints in percent. An error in the units of y does not.
    pos_label, chance, chance_source
        As in `KChoice`.
    """

    rows: list[dict[str, Any]]
    metric: str = ""
    split: str = ""
    settings: tuple[tuple[str, str], ...] = ()
    is_share: bool = False
    pos_label: Any = None
    chance: float = math.nan
    chance_source: str = GUESSING

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame, indexed by selector.

        Returns
        -------
        pandas.DataFrame
        """
        pandas = import_extra("pandas", "pandas", "Comparison.to_frame")
        rows = self.rows
        if self._has("supervised"):
            rows = [row | {"supervised": row.get("supervised", False)} for row in rows]
        return pandas.DataFrame(rows).set_index("selector")

    def __repr__(self) -> str:
        keys = [key for key in HEADINGS if self._has(key)]
        columns = [
            [self._heading(key), *(self._cell(row, key) for row in self.rows)] for key in keys
        ]
        return "\n".join([aligned(columns), *self._legend()])

    def _has(self, key: str) -> bool:
        return any(key in row for row in self.rows)

    def _heading(self, key: str) -> str:
        is_percent = self.is_share and key in _IN_UNITS_OF_THE_SCORE
        return f"{HEADINGS[key]} %" if is_percent else HEADINGS[key]

    def _number(self, value: float, key: str) -> str:
        if self._heading(key).endswith("%"):
            return f"{100 * value:.1f}"
        if key in _IN_UNITS_OF_THE_SCORE:
            scores = [row.get("score", 0) for row in self.rows]
            return number_format(scores, in_percent=False)(value)
        return f"{value:.3f}"

    def _cell(self, row: dict[str, Any], key: str) -> str:
        value = row.get(key, "-")
        if key == "selector" and row.get("supervised"):
            return f"{value} (supervised)"
        if not isinstance(value, float):
            return str(value)
        text = self._number(value, key)
        spreads = [row[name] for name in _SPREADS.get(key, ()) if name in row]
        if spreads:
            text += f" ± {self._number(spreads[0], key)}"
        if key == "difference":
            sign = "+" if value > 0 else ""
            text = f"{sign}{text} {row['outcome']:<4}"
        return text

    def _legend(self) -> list[str]:
        lines = []
        if self._has("score"):
            line = f"score: {metric_text(self.metric, self.pos_label)}, held out on {self.split}"
            lines.append(f"{line}, ± one standard error." if self._has("error") else f"{line}.")
        elif self.split and self._has("reconstruction"):
            lines.append(f"The networks were tested on {self.split}.")
        if not math.isnan(self.chance):
            chance = self._number(self.chance, "score")
            lines.append(
                f"Chance is {chance}{'%' if self.is_share else ''}, from {self.chance_source}."
            )
        if self._has("difference"):
            lines.append(
                f"difference: this row's score less that of {self.rows[0]['selector']}, on the "
                "same rows. It is a win or a loss for this row if its 95% interval excludes 0."
            )
        lines += [meaning for key, meaning in _MEANINGS.items() if self._has(key)]
        if self._has("supervised"):
            lines.append("ACC, NMI, 1-NN and RED are means over the folds' held-out rows.")
        elif self._has("acc"):
            lines.append("ACC, NMI, 1-NN and RED come from one more fit, on all rows.")
        # The selectors' rows come first. Panels and controls have no settings.
        for row, (_, settings) in zip(self.rows, self.settings, strict=False):
            lines.append(f"{self._cell(row, 'selector')} = {settings}")
        return lines
