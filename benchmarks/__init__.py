"""Benchmarks. `python -m benchmarks` reproduces every figure in docs/performance.md."""
