"""Benchmarks. Each module has a `run(folder)` that returns figures; see docs/performance.md."""
