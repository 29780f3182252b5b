"""Runnable studies and benchmarks: `python -m inference.NAME --help`. They are not installed."""
