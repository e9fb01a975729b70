"""One class for each alignment: its defaults, and its way from checked data to a selection."""

from .base import Alignment, Fit
from .normalized import Normalized
from .projected.alignment import Projected
from .unnormalized import Unnormalized

ALIGNMENTS: dict[str, type[Alignment]] = {
    "projected": Projected,
    "normalized": Normalized,
    "unnormalized": Unnormalized,
}

__all__ = ["ALIGNMENTS", "Alignment", "Fit"]
