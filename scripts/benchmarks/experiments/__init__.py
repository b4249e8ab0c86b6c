"""Benchmarks of `Study` and `propose`."""
