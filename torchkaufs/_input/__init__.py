"""The one input boundary: validate, sample, standardise, and choose the device and dtype."""
