"""Benchmarks. `python -m benchmarks` runs them all and prints the table of docs/performance.md."""
