"""The library's warnings, said of the user's file and the command's options."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._core.wording import listed, warning_once
from .tables.cleaning.features import suspects, suspects_note
from .tables.table import Table


@contextmanager
def in_terms_of(table: Table) -> Iterator[None]:
    from .._input.known.leakage import NearlyTarget
    from .._input.levels import Identifiers
    from .._input.outliers.notices import OutlierWarning, RowNumbers

    def reword(message: Any, *details: Any) -> None:
        if isinstance(message, OutlierWarning):
            remedy = "name it with --missing-values"
            message = message.describe(
                table.row_place, lambda j: f"column {table.name(j)!r}", remedy
            )
        elif isinstance(message, RowNumbers):  # those named like labels have had their note
            names = [n for n in map(table.name, message.columns) if n not in suspects(table)]
            message = names and suspects_note(names)
        elif isinstance(message, Identifiers):
            remedy = (
                "If such a column is an identifier or a quantity, leave it out of --categorical. "
                "Otherwise merge its rare levels into larger ones."
            )
            message = message.describe(listed(map(table.name, message.columns)), remedy)
        elif isinstance(message, NearlyTarget):
            message = message.describe(f"Column {table.name(message.column)!r}", "--drop it")
        elif str(message).startswith("Missingness predicts y"):
            message = message.describe(lambda j: repr(table.name(j)))
        elif "shuffled folds" in str(message):
            message = (
                str(message).replace("groups", "--groups").replace("cv=TimeSeriesSplit()", "--time")
            )
        elif "supervised=" in str(message):
            message = _with_flags(str(message))
        if message:
            show(message, *details)

    show = warnings.showwarning
    with warnings.catch_warnings(), warning_once():
        warnings.showwarning = reword  # type: ignore[assignment]
        try:
            yield
        except ValueError as error:
            if not re.search("pos_label|^scoring=", str(error)):
                raise
            raise ValueError(_with_flags(str(error))) from None


def _with_flags(message: str) -> str:
    message = re.sub("pos_label=", "--positive ", message).replace("pos_label", "--positive")
    message = re.sub("^scoring=", "--scoring ", message)
    return re.sub(r"supervised='(\w+)'", r"--target-kind \1", message)
