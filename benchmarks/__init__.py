"""Timings of nbpss. Each runs as `python -m benchmarks.NAME`; docs/performance.md has results."""
