"""The layer that applies a selection inside a network. It needs neither scikit-learn nor cvxpy."""

from ._layer import FeatureSelector

__all__ = ["FeatureSelector"]
