"""Kernels that are never formed, for the default alignment: components, graphs and factors."""
