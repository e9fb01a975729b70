"""The bottom layer: the matrix as the numerics see it, and helpers that know no method."""
