"""The layer that applies a selection inside a network, and selecting again while it trains.

Neither needs scikit-learn or cvxpy.
"""

from ._layer import FeatureSelector
from ._reselecting import reselect

__all__ = ["FeatureSelector", "reselect"]
