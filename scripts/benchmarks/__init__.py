"""Benchmarks. Run one with scripts/benchmark NAME."""
