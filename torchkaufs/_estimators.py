"""Where the pickles of versions 0.1 and 0.2 look for their classes. No other pickled one moved."""

from ._selectors.estimators import KAUFS, MKAUFS

__all__ = ["KAUFS", "MKAUFS"]
