"""The scikit-learn classes: what all selectors share, and KAUFS and MKAUFS."""
