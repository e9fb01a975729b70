"""What the benchmarks share: data sets, baselines, measures and tables."""
