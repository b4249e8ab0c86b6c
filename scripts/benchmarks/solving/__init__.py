"""Benchmarks of `solve`."""
