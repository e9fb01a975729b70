"""`--event`: a survival target from a column of flags and a column of times."""

import unicodedata
import warnings
from argparse import Namespace
from collections import Counter
from typing import Any

import numpy as np

from .._core.wording import listed
from . import cells as reading
from .notes import in_terms_of
from .tables.table import Table
from .tables.text.numbers import is_missing, parse_any


def split_option(table: Table, option: str) -> tuple[str, str | None]:
    """The NAME and the VALUE, if any, of `--event NAME=VALUE`. A name may itself hold a "="."""
    if "=" not in option:
        return option, None
    first_cells = (cell for (_, column), cell in table.text.items() if column == 0)
    names = {*table.all_names, *dict(table.aside), *(table.row_names or first_cells)}
    if option in names:
        return option, None
    cuts = [at for at, character in enumerate(option) if character == "="]
    cut = next((at for at in cuts if option[:at] in names), cuts[0])
    return option[:cut].strip(), option[cut + 1 :].strip()


def survival_target(table: Table, flag: str, name: str, args: Namespace) -> Any:
    """`flag` is the option that gave `name`, the column of the times."""
    from .._input.known.survival import suggests_censoring
    from .._input.known.target import Target

    if args.target_kind:
        raise ValueError("--event makes the target a survival time, so leave --target-kind out.")
    if table.aliases.get(name, name) == table.aliases.get(args.event, args.event):
        raise ValueError(
            f"--event and {flag} both name {name!r}. {flag} takes the time, and --event takes the "
            "column that says whether the event was seen."
        )
    cells = reading.of_column(table, "--event", args.event, args.missing_values)
    if args.event_value is None:
        events = _zeros_and_ones(table, args.event, cells)
    else:
        events = _equal_to(args.event, args.event_value, cells)
    heading = table.aliases.get(args.event, args.event)
    if args.event_value is None and suggests_censoring(heading):
        warnings.warn(
            f"1 in {heading!r} was read as the event, but the name suggests that it means "
            f"censored. If so, pass --event {args.event}=0; if not, --event {args.event}=1.",
            stacklevel=1,
        )

    times = reading.quantity(table, flag, name, args.missing_values)
    for row in np.flatnonzero((times < 0) | np.isinf(times))[:1]:
        raise ValueError(
            f"The time at {table.row_place(row)} is {times[row]:g}. Correct it, or list it under "
            "--missing-values."
        )
    with in_terms_of(table):
        return Target.of(np.column_stack([events, times]), "survival")


def counts(target: Any) -> str:
    """A sentence by which a flag that was misread shows."""
    events = target.survival[:, 0]
    return (
        f"There are {np.sum(events == 1)} events, {np.sum(events == 0)} censored rows and "
        f"{np.isnan(events).sum()} unknown rows."
    )


def note_unused_flag(table: Table, name: str) -> None:
    """Point out a target that is named as a time, beside a column that is named as its flag."""
    from .._input.known.survival import suggests_event, suggests_time

    if not suggests_time(name):
        return
    headings = [*(table.names or []), *dict(table.aside)]
    flags = [heading for heading in headings if heading != name and suggests_event(heading)]
    if flags:
        warnings.warn(
            f"{name!r} was read as an ordinary target. If it is a time to an event, also name the "
            f"column that says whether the event was seen, as in --event {flags[0]}.",
            stacklevel=1,
        )


def _zeros_and_ones(table: Table, name: str, cells: list[str]) -> np.ndarray:
    flags = {0.0: 0.0, 1.0: 1.0, "false": 0.0, "true": 1.0, None: np.nan}
    for row, cell in enumerate(cells):
        if _meaning(cell) not in flags:
            values = sorted({cell for cell in cells if _meaning(cell) is not None})
            raise ValueError(
                f"--event takes 1 if seen and 0 if censored; {table.row_place(row)} has {cell!r}. "
                f"Say which of {listed(values)} is the event, with --event {name}=VALUE."
            )
    return np.array([flags[_meaning(cell)] for cell in cells])


def _equal_to(name: str, value: str, cells: list[str]) -> np.ndarray:
    """1 where a cell is the `value`, NaN where it is missing, and otherwise 0."""
    sizes = Counter(cell for cell in cells if cell)
    # Beside "+", a "-" is a value; and so is "none" beside "relapse".
    known = [cell for cell in sorted(sizes) if not reading.is_no_label(cell)]
    seen = [cell for cell in known if _key(cell) == _key(value)]
    if not seen:
        raise ValueError(f"--event: {name!r} never holds {value!r}. It holds {listed(known)}.")
    censored = [cell for cell in known if cell not in seen]

    def with_size(cell: str) -> str:
        return f"{cell!r} ({sizes[cell]})"

    if len(known) > 2:
        warnings.warn(
            f"In {name!r}, read {listed(seen, with_size)} as the event, and "
            f"{listed(censored, with_size) or 'nothing'} as censored. List any that means unknown "
            "under --missing-values.",
            stacklevel=1,
        )
    flags = dict.fromkeys(seen, 1.0) | dict.fromkeys(censored, 0.0)
    return np.array([flags.get(cell, np.nan) for cell in cells])


def _key(cell: str) -> float | str:
    """2 and 2.0 are one value, and so are "Dead", "dead" and "dead."."""
    number = parse_any(cell)
    if number is not None:
        return number
    return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")


def _meaning(cell: str) -> float | str | None:
    """The same, or None if the cell is missing where numbers are expected."""
    return None if is_missing(cell) or reading.is_no_label(cell) else _key(cell)
