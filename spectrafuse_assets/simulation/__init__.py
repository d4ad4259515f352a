"""Simulated datasets, for the demo and the benchmarks."""
