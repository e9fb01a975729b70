"""Checks of parameters, with errors that name the parameter and its range."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np


def is_integer(value: Any) -> bool:
    """Return whether this is an integer of Python or NumPy. True and False do not count."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: Any, minimum: int) -> None:
    """Raise a `ValueError` unless the parameter is an integer of at least `minimum`."""
    if not is_integer(value) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")


def check_number(name: str, value: Any, *, positive: bool = False) -> None:
    """Raise a `ValueError` unless the parameter is a finite number of at least 0.

    With `positive`, 0 is refused too.
    """
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    is_in_range = is_number and 0 <= value < math.inf  # NaN fails the comparison too
    if not is_in_range or (positive and value == 0):
        bound = "above 0" if positive else "of at least 0"
        raise ValueError(f"{name} must be a finite number {bound}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    """Raise a `ValueError` unless the parameter is one of these strings."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def resolve_count(k: Any, n_features: int, noun: str = "features") -> int:
    """Return `n_features_to_select`, a count or a fraction, as a count from 1 to `n_features`.

    A fraction is rounded down. `noun` is what the message calls the things that are counted.
    """
    if is_integer(k) and 1 <= k <= n_features:
        return int(k)
    if isinstance(k, float | np.floating) and 0 < k <= 1:
        # In floats, 0.29 * 100 is just under 29, and would be rounded down to 28.
        return max(1, int(k * n_features + 1e-9))
    raise ValueError(
        f"n_features_to_select must be an integer from 1 to {n_features} "
        f"(n_{noun}={n_features}) or a fraction in (0, 1]; got {k!r}."
    )


def resolve_seed(random_state: Any) -> int:
    """Return one seed below 2**63 for `random_state`. No global generator is read or advanced."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        # Both kinds of generator have `bytes`, and seven of them always fit a signed int64.
        return int.from_bytes(random_state.bytes(7))
    if is_integer(random_state) and 0 <= random_state < 2**63:
        return int(random_state)
    raise ValueError(
        "random_state must be None, an integer from 0 to 2**63 - 1 or a NumPy generator; "
        f"got {random_state!r}."
    )
