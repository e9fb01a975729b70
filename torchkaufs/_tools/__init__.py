"""Questions about a selection that take more than `fit`."""
