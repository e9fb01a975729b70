"""Benchmarks of how good the selected columns are."""
